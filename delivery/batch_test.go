package delivery

import (
	"bytes"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
	"github.com/imaphook/imaphook/internal/testbed"
)

// mailWithFiles stores a new mail for each size, with one file of that size or, for zero, none. It returns the files.
func (r *rig) mailWithFiles(alter func(int, *event.Message), sizes ...int) (files [][]byte) {
	sources := map[string][]byte{}
	var events []event.Event
	for i, size := range sizes {
		mail := testbed.Mail{Subject: fmt.Sprint("mail ", i), Text: fmt.Sprint("Text ", i)}
		files = append(files, bytes.Repeat([]byte{byte(i)}, size))
		if size > 0 {
			mail.Files = []testbed.File{{Name: "a.bin", Content: files[i]}}
		}
		sources[mail.Subject] = mail.Bytes()
		read, err := mailread.Read(bytes.NewReader(sources[mail.Subject]))
		must(r.tb, err)
		events = append(events, event.Event{Type: event.MessageCreated, Message: new(read.Message())})
		if alter != nil {
			alter(i, events[i].Message)
		}
	}
	r.opts.Source = func(_ context.Context, m *db.Message) (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(sources[m.Subject])), nil
	}
	r.start()
	r.commit("desk", events...)
	pass(time.Minute)
	return files
}

func TestEachEventOfABatchHasItsOwnContentAndFiles(t *testing.T) {
	for _, size := range []int{100, 300 << 10} { // The larger body is streamed.
		simulate(t, Webhook{Format: "standard", Batch: Batch{MaxSize: 10}, IncludeContent: true, IncludeFiles: FilesInline}, func(t *testing.T, r *rig) {
			files := r.mailWithFiles(nil, 0, size, 50, size)
			expect(t, "batches", batchSizes(r.accepted()), []int{4})
			c := r.accepted()[0]
			for i, file := range files {
				expect(t, "text", strings.TrimSpace(c.field(fmt.Sprint(i, ".data.message.content.text")).(string)), fmt.Sprint("Text ", i))
				got, _ := c.field(fmt.Sprint(i, ".data.message.files.0.content")).(string)
				expect(t, fmt.Sprint("file ", i, " is whole"), got == base64.StdEncoding.EncodeToString(file), true)
			}
		})
	}
}

func TestEachEventOfABatchHasItsOwnLinks(t *testing.T) {
	simulate(t, Webhook{Format: "standard", Batch: Batch{MaxSize: 10}, IncludeFiles: FilesLink}, func(t *testing.T, r *rig) {
		r.mailWithFiles(nil, 10, 20, 30)
		c := r.accepted()[0]
		for i := range 3 {
			file := fmt.Sprint(i, ".data.message.files.0.")
			expectWords(t, "the link", fmt.Sprint(c.field(file+"download_url")), "/links/", fmt.Sprint(c.field(file+"file_id")))
		}
	})
}

func TestAFileThatIsNotFoundAffectsOnlyItsOwnEvent(t *testing.T) {
	simulate(t, Webhook{Format: "standard", Batch: Batch{MaxSize: 10}, IncludeFiles: FilesInline}, func(t *testing.T, r *rig) {
		r.mailWithFiles(func(i int, m *event.Message) {
			if i == 1 {
				m.Files[0].Part = "7"
			}
		}, 10, 20, 30)
		var truncated, inline []bool
		for i := range 3 {
			c := r.accepted()[0]
			truncated = append(truncated, c.field(fmt.Sprint(i, ".data.message.truncated")) != nil)
			inline = append(inline, c.field(fmt.Sprint(i, ".data.message.files.0.content")) != nil)
		}
		expect(t, "truncated and inline", [][]bool{truncated, inline}, [][]bool{{false, true, false}, {true, false, true}})
	})
}

func TestInlineFilesFillABatch(t *testing.T) {
	simulate(t, Webhook{Format: "standard", Batch: Batch{MaxSize: 10}, IncludeFiles: FilesInline}, func(t *testing.T, r *rig) {
		r.mailWithFiles(nil, slices.Repeat([]int{2 << 20}, 5)...)
		expect(t, "batches", slices.Sorted(slices.Values(batchSizes(r.accepted()))), []int{1, 2, 2})
	})
}

func TestEventsThatTakeMuchMemoryFillABatch(t *testing.T) {
	simulate(t, Webhook{Format: "standard", Batch: Batch{MaxSize: 500}}, func(t *testing.T, r *rig) {
		var events []event.Event
		for _, subject := range numbered(6) {
			m := message(subject)
			m.Cc = slices.Repeat([]event.Address{{Email: "somebody@example.org"}}, 10_000)
			events = append(events, event.Event{Type: event.MessageCreated, Message: m})
		}
		r.commit("desk", events...)
		pass(0)
		expect(t, "batches", batchSizes(r.accepted()), []int{3, 3})
	})
}

func TestOrderedBatchesKeepEachAccountApartAndInOrder(t *testing.T) {
	simulate(t, Webhook{Format: "standard", Ordered: true, Batch: Batch{MaxSize: 2, Timeout: time.Second}}, func(t *testing.T, r *rig) {
		r.respond(http.StatusInternalServerError)
		r.mail("d1", "d2", "d3")
		r.mailFor("sales", "s1")
		pass(2 * time.Second)
		r.respond(http.StatusOK)
		pass(time.Minute)
		got := map[any][]any{}
		for _, c := range r.accepted() {
			account := c.field("0.data.account_id")
			got[account] = append(got[account], []any{c.field("0.data.message.subject"), c.field("1.data.message.subject")})
		}
		expect(t, "batches", got, map[any][]any{"desk": {[]any{"d1", "d2"}, []any{"d3", nil}}, "sales": {[]any{"s1", nil}}})
	})
}

func TestABatchIsAnArrayInTestsAndPreviewsAndIsRecognised(t *testing.T) {
	simulate(t, Webhook{Format: "standard", Batch: Batch{MaxSize: 2}}, func(t *testing.T, r *rig) {
		_, err := r.queue.SendTest(t.Context(), "desk")
		must(t, err)
		test := r.accepted()[0]
		format, err := Verify(test.header, test.body, testSecret)
		expect(t, "the test", []any{test.field("0.type"), format, err}, []any{"message.created", "standard", nil})

		r.respond(http.StatusInternalServerError)
		r.mail("a")
		r.mailFor("sales", "b")
		pass(0)
		preview, err := r.queue.Preview(t.Context(), r.stored(db.Waiting)[0])
		must(t, err)
		expect(t, "the preview", string(preview), string(r.tried()[1].body))
		expect(t, "its events", batchSizes(r.tried()[1:]), []int{2})
	})
}
