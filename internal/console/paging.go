package console

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

const pageLength = 50

// pager is the links under a list. From, To and Total are zero where the list
// is paged by a cursor.
type pager struct {
	From, To, Total int
	Back, Next      string
}

func search(r *http.Request) string { return strings.TrimSpace(r.FormValue("q")) }

// position reads an offset or a cursor. What is not one means the start.
func position(r *http.Request, name string) int64 {
	n, err := strconv.ParseInt(r.FormValue(name), 10, 64)
	if err != nil {
		return 0
	}
	return max(n, 0)
}

func offset(r *http.Request) int { return int(min(position(r, "offset"), 1<<30)) }

// at returns the address of the present list at another position.
func at(r *http.Request, name string, position int64) string {
	query := r.URL.Query()
	query.Set(name, strconv.FormatInt(position, 10))
	if position == 0 {
		query.Del(name)
	}
	return (&url.URL{Path: "." + r.URL.Path, RawQuery: query.Encode()}).String()
}

func offsetPager(r *http.Request, total int) pager {
	start := min(offset(r), total)
	p := pager{From: min(start+1, total), To: min(start+pageLength, total), Total: total}
	if start > 0 {
		p.Back = at(r, "offset", int64(max(start-pageLength, 0)))
	}
	if p.To < total {
		p.Next = at(r, "offset", int64(p.To))
	}
	return p
}

func cursorPager(r *http.Request, next int64) (p pager) {
	if position(r, "before") > 0 {
		p.Back = at(r, "before", 0)
	}
	if next > 0 {
		p.Next = at(r, "before", next)
	}
	return p
}
