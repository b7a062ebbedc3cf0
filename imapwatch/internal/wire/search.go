package wire

import "bytes"

// ParseSearch calls each with every number or range in a SEARCH or ESEARCH response,
// without expanding ranges. It reports whether the whole response could be read.
func ParseSearch(r *Response, each func(lo, hi uint32)) bool {
	s := scanner{rest: r.Data}
	for !s.atEnd() {
		if s.peek() == '(' { // (TAG ...) or (MODSEQ ...)
			s.skip()
			continue
		}
		word := s.atom()
		switch {
		case len(word) == 0:
			return false
		case r.Kind == Search:
			if !parseSet(word, each) {
				return false
			}
		case is(word, "UID"):
		case is(word, "ALL"):
			if !parseSet(s.text(), each) {
				return false
			}
		default:
			s.skip()
		}
	}
	return !r.Truncated
}

// parseSet reads a sequence set. It accepts the empty set, which some servers send for no match.
func parseSet(set []byte, each func(lo, hi uint32)) bool {
	for run := range bytes.SplitSeq(set, []byte(",")) {
		if len(run) == 0 {
			continue
		}
		first, last, isRange := bytes.Cut(run, []byte(":"))
		if !isRange {
			last = first
		}
		if !isNumber(first) || !isNumber(last) {
			return false
		}
		a, b := toNumber32(first), toNumber32(last)
		if a != 0 && b != 0 {
			each(min(a, b), max(a, b))
		} else if isRange {
			return false
		}
	}
	return true
}
