package api

import (
	"math"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/filters"
	"github.com/imaphook/imaphook/internal/health"
	"github.com/imaphook/imaphook/internal/query"
)

// readSearch reads the filters and the page of a list of messages or files. Text
// is matched as a webhook's filters match it.
func readSearch(f *fields, a health.Account) (search query.Search, byFile bool) {
	if label := f.text("source"); label != "" && !hasSource(a, label) {
		f.fail("source", "is not this account's source; use its label, or 0")
	}
	search.Ascending = f.choice("sort_order", "asc", "desc") == "asc"
	search.Offset, search.Limit = f.page(25)

	narrow(&search.Search, f.unread)
	var tests []func(*event.Message) bool
	if matches := readFilter(f, "subject", func(text string) filters.Spec { return filters.Spec{Subject: text} }); matches != nil {
		tests = append(tests, matches)
	}
	for name, addresses := range map[string]func(*event.Message) []event.Address{
		"from":  func(m *event.Message) []event.Address { return m.From },
		"to":    func(m *event.Message) []event.Address { return m.To },
		"cc":    func(m *event.Message) []event.Address { return m.Cc },
		"bcc":   func(m *event.Message) []event.Address { return m.Bcc },
		"email": func(m *event.Message) []event.Address { return slices.Concat(m.From, m.To, m.Cc, m.Bcc) },
	} {
		if matches := readFilter(f, name, func(text string) filters.Spec { return filters.Spec{To: text} }); matches != nil {
			tests = append(tests, func(m *event.Message) bool { return matches(&event.Message{To: addresses(m)}) })
		}
	}
	if name := f.text("folder"); name != "" {
		search.Folder = name
		tests = append(tests, func(m *event.Message) bool {
			return slices.ContainsFunc(m.Folders, func(folder event.Folder) bool { return folder.Is(name) })
		})
	}
	dated, indexed := readPeriod(f, "date"), readPeriod(f, "indexed")
	search.Since, search.Until = &dated.after, &dated.before
	if indexed != (period{math.MinInt64, math.MaxInt64}) {
		search.IndexedSince, search.IndexedUntil = &indexed.after, &indexed.before
	}
	search.Keep = func(m *event.Message) bool {
		fails := func(test func(*event.Message) bool) bool { return !test(m) }
		return indexed.includes(m.Indexed.Unix()) && !slices.ContainsFunc(tests, fails)
	}

	named := readFilter(f, "file_name", func(text string) filters.Spec { return filters.Spec{FileName: text} })
	least, most := f.number("file_size_min", -1, 0, math.MaxInt64), f.number("file_size_max", math.MaxInt64, 0, math.MaxInt64)
	search.KeepFile = func(file event.File) bool {
		return file.Size >= least && file.Size <= most && (named == nil || named(&event.Message{Files: []event.File{file}}))
	}
	return search, named != nil || least >= 0 || most < math.MaxInt64
}

// narrow gives the index what it can use of the filters: a subject that is no
// expression, a plain file name, and the first list of whole addresses.
func narrow(search *db.Search, given map[string]string) {
	search.Subject, search.FileName = query.PlainSubject(given["subject"]), query.PlainFileName(given["file_name"])
	every := []db.AddressField{db.FieldFrom, db.FieldBcc, db.FieldCc, db.FieldTo}
	for i, name := range [...]string{"from", "bcc", "cc", "to", "email"} {
		if items := query.WholeAddresses(given[name]); items != nil {
			search.Addresses, search.Fields = items, every
			if name != "email" {
				search.Fields = every[i : i+1]
			}
			return
		}
	}
}

// readFilter compiles a field as the filter that spec puts it in, or returns nil.
func readFilter(f *fields, name string, spec func(text string) filters.Spec) func(*event.Message) bool {
	text := f.text(name)
	if text == "" {
		return nil
	}
	filter, problems := filters.Compile(spec(text))
	for _, p := range problems {
		if !p.Warning {
			f.fail(name, "%s", p.Text)
		}
	}
	if filter == nil {
		return nil
	}
	filter = filter.Unpacking(math.MaxInt64) // A search sees every file that the index has.
	return func(m *event.Message) bool { return filter.Match(&event.Event{Message: m}, nil) }
}

// period is Unix seconds. It includes its first and not its last, so that periods
// which meet miss nothing.
type period struct{ after, before int64 }

func (p period) includes(unix int64) bool { return unix >= p.after && unix < p.before }

// readPeriod reads <name>_after and <name>_before.
func readPeriod(f *fields, name string) period {
	return period{f.number(name+"_after", math.MinInt64, 0, math.MaxInt64), f.number(name+"_before", math.MaxInt64, 0, math.MaxInt64)}
}
