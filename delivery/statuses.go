package delivery

import (
	"maps"
	"slices"

	"github.com/imaphook/imaphook/delivery/internal/format"
)

// formatWithStatuses returns the webhook's format, in which the statuses that the webhook lists have
// the meaning that it gives them.
func (w Webhook) formatWithStatuses() *format.Format {
	if len(w.FinalStatuses)+len(w.DisableStatuses) == 0 {
		return w.format()
	}
	f := *w.format()
	f.Statuses = map[int]format.Verdict{}
	maps.Copy(f.Statuses, w.format().Statuses)
	for _, status := range w.FinalStatuses {
		f.Statuses[status] = format.Final
	}
	for _, status := range w.DisableStatuses {
		f.Statuses[status] = format.Disable
	}
	return &f
}

func (p *problems) checkStatuses(w Webhook) {
	p.checkErrorStatuses("final_statuses", w.FinalStatuses)
	p.checkErrorStatuses("disable_statuses", w.DisableStatuses)
	for _, status := range w.DisableStatuses {
		if slices.Contains(w.FinalStatuses, status) {
			p.add("disable_statuses", "%d is also in final_statuses; remove it from one of them", status)
			return
		}
	}
}

// checkErrorStatuses reports the first problem of a list.
func (p *problems) checkErrorStatuses(key string, statuses []int) {
	for i, status := range statuses {
		if status < 400 || status > 599 {
			p.add(key, "%d is not an HTTP error status; use 400 to 599, as in [404, 422]", status)
			return
		}
		if slices.Contains(statuses[:i], status) {
			p.add(key, "has %d twice; remove one", status)
			return
		}
	}
}
