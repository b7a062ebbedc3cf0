package console

import (
	"errors"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/imaphook/imaphook/filters"
	"github.com/imaphook/imaphook/internal/config"
)

// excludePrefix starts the names of the fields that set filters under exclude.
const excludePrefix = "exclude."

// draftSpec reads the fields that draftGroups lists, and ignores any others. The
// problems are those of a body or a list of statuses that cannot be read.
func draftSpec(form url.Values) (config.WebhookSpec, config.Problems) {
	var keys, excludeKeys []string
	blank := draft{Groups: draftGroups(field{Name: "account"})}
	for f := range blank.fields {
		if key, ok := strings.CutPrefix(f.Name, excludePrefix); ok {
			excludeKeys = append(excludeKeys, key)
		} else if !slices.Contains([]string{"body", "final_statuses", "disable_statuses"}, key) {
			keys = append(keys, key)
		}
	}
	spec := config.ReadForm[config.WebhookSpec](specForm{values: form}, keys)
	exclude := config.ReadForm[filters.Spec](specForm{values: form, prefix: excludePrefix}, excludeKeys)
	if !reflect.ValueOf(exclude).IsZero() {
		spec.Exclude = &exclude
	}
	var err error
	spec.Template, err = config.ParseTemplate(form.Get("body"))
	problems, _ := errors.AsType[config.Problems](err)
	spec.FinalStatuses = readStatuses(form, "final_statuses", &problems)
	spec.DisableStatuses = readStatuses(form, "disable_statuses", &problems)
	return spec, problems
}

// readStatuses reads a list of HTTP statuses. If one is not a number, it adds to problems.
func readStatuses(form url.Values, key string, problems *config.Problems) (statuses []int) {
	for _, item := range config.ListItems(form.Get(key)) {
		status, err := strconv.Atoi(item)
		if err != nil {
			*problems = append(*problems, config.Problem{Key: key, Text: "is not a list of HTTP statuses; write it like 404, 422"})
			return nil
		}
		statuses = append(statuses, status)
	}
	return statuses
}

// specForm is a browser's form as a config.Form. Its fields are named prefix + key.
type specForm struct {
	values url.Values
	prefix string
}

// Text trims every value but the secret, whose spaces count.
func (s specForm) Text(key string) string {
	text := s.values.Get(s.prefix + key)
	if key == "secret" {
		return text
	}
	return strings.TrimSpace(text)
}

// Flag reads a checkbox, which a browser sends only if it is ticked.
func (s specForm) Flag(key string) *bool {
	if !s.values.Has(s.prefix + key) {
		return nil
	}
	return new(true)
}

// Map reads one entry, written as "name: text".
func (s specForm) Map(key string) map[string]string {
	entry := s.Text(key)
	if entry == "" {
		return nil
	}
	name, text, _ := strings.Cut(entry, ":")
	return map[string]string{strings.TrimSpace(name): strings.TrimSpace(text)}
}
