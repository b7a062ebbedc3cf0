package config

import (
	"reflect"
	"testing"

	"github.com/imaphook/imaphook/filters"
)

// filledForm has a value for every key. Its text is the key itself.
type filledForm struct{}

func (filledForm) Text(key string) string           { return key }
func (filledForm) Flag(string) *bool                { return new(true) }
func (filledForm) Map(key string) map[string]string { return map[string]string{key: key} }

func TestAFormCanSetEveryFilter(t *testing.T) {
	spec := ReadForm[filters.Spec](filledForm{}, FilterKeys())
	for f, value := range reflect.ValueOf(spec).Fields() {
		if value.IsZero() != (f.Name == "Exclude") {
			t.Errorf("%s is %v", f.Name, value)
		}
	}
}

func TestAFormSetsOnlyTheKeysThatAreOffered(t *testing.T) {
	got := ReadForm[WebhookSpec](filledForm{}, []string{"callback_url", "events", "filter_cc", "ordered", "active"})
	want := WebhookSpec{
		CallbackURL: "callback_url", Events: []string{"events"}, Spec: filters.Spec{Cc: "filter_cc"}, Ordered: true, Active: new(true),
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
