package format

import "github.com/imaphook/imaphook/event"

// Resource is one subject of a format's events, such as mail or contacts. For a webhook that
// names it, its functions take the place of those of the Format.
type Resource struct {
	Name      string
	EventName func(kind event.Type, e *event.Event) string
	Body      func(Call) any
	Sample    func(e *event.Event, id string)
}

// For returns the format as it is for a webhook that names a resource. It has only the events of
// that resource, so no callback mixes two. For any other name, For returns f.
func (f *Format) For(resource string) *Format {
	for _, r := range f.Resources {
		if r.Name == resource {
			variant := *f
			variant.EventName, variant.Body, variant.Sample = r.EventName, r.Body, r.Sample
			return &variant
		}
	}
	return f
}
