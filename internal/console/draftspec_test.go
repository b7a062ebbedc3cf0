package console

import (
	"net/url"
	"reflect"
	"testing"

	"github.com/imaphook/imaphook/filters"
	"github.com/imaphook/imaphook/internal/config"
)

func TestTheDraftFormBecomesASpec(t *testing.T) {
	for form, want := range map[string]config.WebhookSpec{
		"id=+&events=,&filter_header=&exclude.filter_from=+": {},
		"account=a&id=+b+&secret=+c+&events=d,+e&ordered=true&body={}": {
			Account: "a", ID: "b", Secret: " c ", Events: []string{"d", "e"}, Ordered: true, Template: []byte("{}"),
		},
		"filter_header=List-Id+:+a:b&filter_authenticated=true&exclude.filter_subject=c": {Spec: filters.Spec{
			Header: map[string]string{"List-Id": "a:b"}, Authenticated: true, Exclude: &filters.Spec{Subject: "c"},
		}},
		"final_statuses=404,+422&disable_statuses=410": {FinalStatuses: []int{404, 422}, DisableStatuses: []int{410}},
		// The form has none of these fields.
		"timeout=1s&headers=a:b&secret_file=c&ca_file=c&exclude.filter_to=d": {},
	} {
		values, err := url.ParseQuery(form)
		if err != nil {
			t.Fatal(err)
		}
		if got, problems := draftSpec(values); problems != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s gives %+v and %v, want %+v", form, got, problems, want)
		}
	}
}

func TestTheDraftFormNamesAStatusThatIsNoNumber(t *testing.T) {
	_, problems := draftSpec(url.Values{"final_statuses": {"404, 4xx"}})
	if len(problems) != 1 || problems[0].Key != "final_statuses" {
		t.Errorf("got %v, want a problem with final_statuses", problems)
	}
}
