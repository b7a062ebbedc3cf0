package filters

import (
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
)

// Set finds, among many filters, the few that an event could pass. Those that name
// whole addresses, domains or folders cost nothing for other mail. It is safe for concurrent use.
type Set struct {
	all, unkeyed []int
	// lists holds, for each key, the filters that ask for it.
	lists  [][]int
	listOf map[key]int
	texts  []textTest
}

// key is something that an event can have, in the form in which it is compared:
// an address, a domain if it has no user, or a folder's name or role.
type key struct {
	field      keyField
	user, name string
}

type keyField byte

const (
	fromKey keyField = iota
	toKey
	ccKey
	recipientKey
	folderKey
	roleKey
)

func (field keyField) addresses(m *event.Message) []event.Address {
	if field == recipientKey {
		return recipientsOf(m)
	}
	return [...][]event.Address{fromKey: m.From, toKey: m.To, ccKey: m.Cc}[field]
}

// NewSet returns a set in which each filter is known by its index.
func NewSet(filters []*Filter) *Set {
	s := &Set{listOf: map[key]int{}}
	demand, noted := map[key]int{}, map[int64]bool{}
	for _, f := range filters {
		for _, r := range f.rules {
			for _, k := range r.keys {
				demand[k]++
			}
		}
		for _, t := range f.texts {
			if !noted[t.digest] {
				noted[t.digest], s.texts = true, append(s.texts, t)
			}
		}
	}
	for i, f := range filters {
		keys := f.rarestKeys(demand)
		s.all = append(s.all, i)
		if keys == nil {
			s.unkeyed = append(s.unkeyed, i)
		}
		for _, k := range keys {
			if _, known := s.listOf[k]; !known {
				s.listOf[k], s.lists = len(s.lists), append(s.lists, nil)
			}
			s.lists[s.listOf[k]] = append(s.lists[s.listOf[k]], i)
		}
	}
	return s
}

// rarestKeys returns the keys of the rule that the fewest other filters share.
func (f *Filter) rarestKeys(demand map[key]int) (rarest []key) {
	least := 0
	for _, r := range f.rules {
		shared := 0
		for _, k := range r.keys {
			shared += demand[k]
		}
		if shared > 0 && (rarest == nil || shared < least) {
			rarest, least = r.keys, shared
		}
	}
	return rarest
}

// Candidates returns, in order, indexes that include those of all filters for which
// Match, MayMatch or Undecided could be true. Do not change them.
func (s *Set) Candidates(e *event.Event, unread event.Parts) []int {
	if e.Message == nil || unread&event.HeaderPart != 0 || len(s.lists) == 0 {
		return s.all
	}
	lists := make([]int, 0, 8)
	eachKey(e, func(k key) {
		if list, wanted := s.listOf[k]; wanted {
			lists = append(lists, list)
		}
	})
	if len(lists) == 0 {
		return s.unkeyed
	}
	slices.Sort(lists)
	found := slices.Clone(s.unkeyed)
	for _, list := range slices.Compact(lists) {
		found = append(found, s.lists[list]...)
	}
	slices.Sort(found)
	return slices.Compact(found)
}

func eachKey(e *event.Event, visit func(key)) {
	for _, field := range [...]keyField{fromKey, toKey, ccKey} {
		for _, a := range field.addresses(e.Message) {
			k := addressKey(splitAddress(a.Email))
			visit(key{field, k.user, k.name})
			visit(key{field, "", k.name})
		}
	}
	if f := e.Folder; f != nil {
		visit(key{field: roleKey, name: string(f.Role)})
		visit(key{field: folderKey, name: event.Fold(f.Name)})
		visit(key{field: folderKey, name: event.Fold(strings.TrimPrefix(f.Name, f.Prefix))})
	}
}

// NoteText adds to a message's TextMatches each filter_body that its Content matches.
func (s *Set) NoteText(m *event.Message) {
	for _, t := range s.texts {
		if !slices.Contains(m.TextMatches, t.digest) && t.holds(m) {
			m.TextMatches = append(m.TextMatches, t.digest)
		}
	}
}
