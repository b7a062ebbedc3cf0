package api

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/scope"
	"github.com/imaphook/imaphook/internal/testbed"
)

const search = "/api/v1/messages?"

// subjects returns those of a search's first page, joined by spaces.
func (r *rig) subjects(parameters string) string {
	r.Helper()
	return strings.Join(r.get(search+parameters).under("subject"), " ")
}

func (r *rig) awaitIndexed(n int) {
	r.Helper()
	testbed.Until(r.T, "the mail to be indexed", func() bool { return r.get(search+"limit=1000").text("items.#") == fmt.Sprint(n) })
}

// sentAgo returns a mail with a Date that lies so long in the past.
func sentAgo(ago time.Duration, m testbed.Mail) []byte {
	if m.Headers == nil {
		m.Headers = map[string]string{}
	}
	m.Headers["Date"] = time.Now().Add(-ago).Format(time.RFC1123Z)
	return m.Bytes()
}

func zipOf(t *testing.T, name, content string) []byte {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	file, err := w.Create(name)
	if err == nil {
		_, err = file.Write([]byte(content))
	}
	if err != nil || w.Close() != nil {
		t.Fatal("cannot make a zip archive:", err)
	}
	return archive.Bytes()
}

func TestSearchTakesEveryFilter(t *testing.T) {
	t.Parallel()
	r := rigOn(t, testbed.Dovecot(t))
	const day = 24 * time.Hour
	r.box.Create("Paid")
	for i, m := range []testbed.Mail{
		{Subject: "zipped", From: "bo@example.net", Files: []testbed.File{{Name: "all.zip", Content: zipOf(t, "inner.pdf", "%PDF-1.7")}}},
		{Subject: "scan", From: "Bo Reed <bo@example.net>", Cc: "cy@example.com", Files: []testbed.File{{Name: "scan", Type: "application/octet-stream", Content: []byte("%PDF-1.7")}}},
		{Subject: "news", From: "list@lists.example", Headers: map[string]string{"List-Id": "<weekly.lists.example>"}},
		{Subject: "code", From: "app@example.org", To: "user+7@example.com", Text: "Your code is 4711.", MessageID: "<code@example.org>"},
		{Subject: "answer", From: "ada@example.org", InReplyTo: "<code@example.org>", Files: []testbed.File{{Name: "Plan v2.pdf", Content: []byte("%PDF")}}},
	} {
		age := time.Duration(i+1) * day
		r.box.Add("INBOX", sentAgo(age, m), testbed.Received(time.Now().Add(-age)))
	}
	// This one is dated long before it was received.
	r.box.Add("Paid", sentAgo(400*day, testbed.Mail{Subject: "late", From: "ada@example.org"}), testbed.Received(time.Now().Add(-time.Hour)))
	r.start().awaitIndexed(6)

	for parameters, want := range map[string]string{
		"":             "zipped scan news code answer late",
		"account=desk": "zipped scan news code answer late",
		"since=60h":    "zipped scan late",
		"since=" + url.QueryEscape(time.Now().Add(time.Hour).Format(time.RFC3339)): "",
		"filter_max_age=30h":                                       "zipped late",
		"filter_from=BO@example.net":                               "zipped scan",
		"filter_from=ada@example.org&since=2h":                     "late",
		"filter_from=reed":                                         "scan",
		"filter_from_domain=lists.example,example.net":             "zipped scan news",
		"filter_to=user%2B7@example.com":                           "code",
		"filter_recipient=user@example.com":                        "code",
		"filter_cc=cy@example.com":                                 "scan",
		"filter_subject=ANSW":                                      "answer",
		"filter_subject=/^(news|code)$/":                           "news code",
		"filter_thread=code@example.org":                           "code answer",
		"filter_kind=bulk":                                         "news",
		"filter_direction=out":                                     "",
		"filter_authenticated=true":                                "",
		"filter_folder_added=paid":                                 "late",
		"filter_folder_added=%5CInbox&filter_from=ada@example.org": "answer",
		"filter_folder_added=Nowhere":                              "",
		"filter_file_name=*.pdf":                                   "answer",
		"filter_file_revisions=plan.pdf":                           "answer",
		"filter_body=/code is \\d%2B/":                             "code",
		"filter_header[list-id]=weekly":                            "news",
		"exclude[filter_from_domain]=example.org,example.net":      "news",
		"exclude[filter_header][List-Id]=&since=80h":               "zipped scan late",
		"exclude[filter_folder_added]=INBOX":                       "late",
	} {
		if got := r.subjects(strings.ReplaceAll(parameters, " ", "%20")); got != want {
			t.Errorf("%s: got %q, want %q", parameters, got, want)
		}
	}
	// These add to the index what they find, so their order matters.
	for _, c := range [][2]string{
		{"filter_file_type=application/pdf", "scan answer"},
		{"filter_file_name=inner.pdf", ""},
		{"filter_file_name=inner.pdf&unpack=true", "zipped"},
	} {
		if got := r.subjects(c[0]); got != c[1] {
			t.Errorf("%s: got %q, want %q", c[0], got, c[1])
		}
	}
}

func TestSearchRefusesWhatItCannotDo(t *testing.T) {
	r := newRig(t).start()
	for parameters, field := range map[string]string{
		"filter_subject=/(/":                 "filter_subject",
		"filter_to=":                         "filter_to",
		"account=":                           "account",
		"exclude[filter_to]=":                "exclude[filter_to]",
		"filter_to=a&filter_to=b":            "filter_to",
		"since=1h&since=2h":                  "since",
		"filter_too=a":                       "filter_too",
		"filter_kind=odd":                    "filter_kind",
		"exclude[filter_direction]=up":       "exclude.filter_direction",
		"filter_folder_removed=INBOX":        "filter_folder_removed",
		"filter_authenticated=perhaps":       "filter_authenticated",
		"since=yesterday":                    "since",
		"wait=30":                            "wait",
		"wait=61s":                           "wait",
		"wait=1s&cursor=1_1":                 "wait",
		"cursor=7":                           "cursor",
		"limit=0":                            "limit",
		"limit=101&include_content=true":     "limit",
		"include_files=inline":               "include_files",
		"exclude[filter_folder_removed]=Old": "exclude.filter_folder_removed",
	} {
		got := r.do("GET "+search+parameters, "")
		if got.status/100 != 4 || got.text("errors.0.location") != field {
			t.Errorf("%s: got %d %s, want a refusal of %s", parameters, got.status, got.body, field)
		}
	}
	r.do("GET "+search+"account=nobody&wait=1s", "").is(http.StatusNotFound)
}

// walk follows a list to its end, and returns the subjects and how many pages were truncated.
func (r *rig) walk(path string) (subjects []string, truncated int) {
	r.Helper()
	for next := ""; ; {
		page := r.get(path + next)
		subjects = append(subjects, page.under("subject")...)
		if page.text("truncated") == "true" {
			truncated++
		}
		if page.text("next_cursor") == "null" {
			return subjects, truncated
		}
		next = "&cursor=" + page.text("next_cursor")
	}
}

func TestALongSearchOfTextsEndsEachPageEarlyAndMissesNothing(t *testing.T) {
	r := newRig(t)
	r.box.Fill("INBOX", 450, func(i int) []byte {
		return sentAgo(time.Duration(i)*time.Hour, testbed.Mail{Subject: fmt.Sprint(i), Text: fmt.Sprintf("Remainder %d.", i%199)})
	}, testbed.Received(time.Now().Add(-time.Hour)))
	r.start().awaitIndexed(450)
	found, truncated := r.walk(search + "filter_body=Remainder+1.")
	if got := strings.Join(found, " "); got != "1 200 399" || truncated < 2 {
		t.Errorf("found %q, with %d truncated pages", got, truncated)
	}
	if all, _ := r.walk(search + "limit=150"); len(all) != 450 || all[0] != "0" || all[449] != "449" {
		t.Errorf("three full pages have %d messages", len(all))
	}
}

// waiting starts a search, and returns once it has found nothing and waits.
func (r *rig) waiting(parameters string) (answer func() reply) {
	r.Helper()
	done := make(chan reply, 1)
	go func() {
		defer close(done)
		done <- r.do("GET "+search+"wait=60s&"+parameters, "")
	}()
	r.get(search+parameters).has("items", "[]")
	return func() reply { return <-done }
}

func TestASearchWaitsForItsMail(t *testing.T) {
	r := newRig(t).start(private)
	byText := r.waiting("account=desk&filter_body=4711&include_content=true")
	inNewAccount := r.waiting("filter_to=user9@example.com")
	r.arrive(testbed.Mail{Subject: "another's", Text: "Your code is 1234."}.Bytes())
	r.box.Add("INBOX", sentAgo(9000*time.Hour, testbed.Mail{Subject: "mine", Text: "Your code is 4711."}))
	byText().is(http.StatusOK).has("items.*.subject", `["mine"]`, "items.0.content.reply", "Your code is 4711.", "items.0.account_id", "desk")

	// This mail is only indexed, and causes no event.
	box := r.server.NewMailbox(t)
	box.Add("INBOX", testbed.Mail{Subject: "older", To: "user9@example.com"}.Bytes(), testbed.Received(time.Now().Add(-time.Hour)))
	r.do("POST /api/v1/accounts", r.accountJSON("sales", box)).is(http.StatusCreated)
	inNewAccount().is(http.StatusOK).has("items.*.subject", `["older"]`, "items.0.account_id", "sales")

	r.get(search+"wait=10ms&filter_subject=never").has("items", "[]", "next_cursor", "null")
}

func TestATokenThatIsRevokedWhileItsSearchWaitsGetsNoMail(t *testing.T) {
	r := newRig(t).start()
	issued := r.do("POST /api/v1/tokens", `{"account": "desk"}`).is(http.StatusCreated)
	statuses := r.fillWaits("Bearer "+issued.text("token"), "GET "+search+"wait=60s", "")
	r.do("DELETE /api/v1/tokens/"+issued.text("id"), "").is(http.StatusNoContent)
	r.arrive(testbed.Mail{}.Bytes())
	for range scope.TokenWaits {
		if status := <-statuses; status != http.StatusForbidden {
			t.Errorf("a waiting search got a %d", status)
		}
	}
}

func TestASearchWaitsForMailToEnterAFolder(t *testing.T) {
	r := newRig(t)
	r.box.Create("Done")
	r.start().arrive(testbed.Mail{Subject: "ticket"}.Bytes())
	moved := r.waiting("filter_folder_added=Done")
	r.box.Move("INBOX", r.box.UIDs("INBOX")[0], "Done")
	moved().is(http.StatusOK).has("items.*.subject", `["ticket"]`)
}

func TestAMessageIsReadAsACallbackHasIt(t *testing.T) {
	r := newRig(t).start(private)
	r.do("POST /api/v1/webhooks", `{"id": "full", "callback_url": "$URL/full", "include_content": true, "include_body": true, "include_header": true}`).
		is(http.StatusCreated)
	raw := invoice().Bytes()
	path := "/api/v1/messages/" + r.arrive(raw).text("message_id")
	sent := r.callback("full", 0).at("message_data")
	read := r.get(path + "?include_content=true&include_body=true&include_header=true")
	for key := range sent.value.(map[string]any) {
		read.has(key, sent.text(key))
	}
	r.get(path).has("content", "null", "bodies", "null", "headers", "null", "account_id", "desk")
	if shown := r.get(path + "?include_safe_html=true").text("content.safe_html"); !strings.Contains(shown, "<b>pay</b>") {
		t.Errorf("the safe HTML is %q", shown)
	}

	source := r.get(path + "/source")
	if source.body != string(raw) || source.header.Get("Content-Type") != "message/rfc822" || !strings.HasPrefix(source.header.Get("Content-Disposition"), "attachment") {
		t.Errorf("the source is %q, with %v", source.body, source.header)
	}
	content := invoice().Files[0].Content
	if got := r.get("/api/v1/files/" + sent.text("files.0.file_id") + "/content").body; got != string(content) {
		t.Errorf("the file is %q", got)
	}
	r.get(path+"?include_files=link").has("files.0.sha256", fmt.Sprintf("%x", sha256.Sum256(content)))

	r.box.Remove("INBOX", r.box.UIDs("INBOX")[0])
	r.get(path+"?include_content=true").has("truncated", "true", "content", "null", "subject", invoice().Subject)
	r.do("GET "+path+"/source", "").is(http.StatusNotFound).has("detail", "the message is no longer on the mail server")
}

func TestTheLinksOfASearchNeedNoCredentials(t *testing.T) {
	r := newRig(t).start()
	raw := testbed.Mail{Files: []testbed.File{{Name: "all.zip", Content: zipOf(t, "inner.txt", "Inside.")}}}.Bytes()
	r.arrive(raw)
	found := r.get(search+"include_files=link&unpack=true").at("items.0").has("files.*.file_name", `["all.zip","inner.txt"]`)
	for field, want := range map[string]string{"source_url": string(raw), "files.1.download_url": "Inside."} {
		if got := r.send(r.request("GET "+found.text(field), "")).is(http.StatusOK).body; got != want {
			t.Errorf("%s gives %q", field, got)
		}
	}
}

func TestASearchThatCannotReadItsMailFailsAndNamesTheAccount(t *testing.T) {
	r := newRig(t)
	link := r.behindLink()
	r.start().arrive(invoice().Bytes())
	link.Down()
	for _, parameters := range []string{"include_content=true", "filter_body=pay"} {
		if got := r.do("GET "+search+parameters, "").is(http.StatusBadGateway); !strings.Contains(got.body, "of desk") {
			t.Errorf("%s: %s", parameters, got.body)
		}
	}
	r.get(search+"filter_body=pay&filter_from=nobody@example.org").has("items", "[]")
	r.get(search).has("items.#", "1")
}

func TestAThreadIsListedInPagesFromAnyOfItsMessages(t *testing.T) {
	r := newRig(t).start()
	r.arrive(testbed.Mail{Subject: "question", MessageID: "<1@example.org>"}.Bytes())
	r.arrive(testbed.Mail{Subject: "other"}.Bytes())
	middle := r.arrive(testbed.Mail{Subject: "answer", MessageID: "<2@example.org>", InReplyTo: "<1@example.org>", Text: "Yes.\n\nOn 5 Jan 2026, Ada <ada@example.org> wrote:\n> Really?\n"}.Bytes())
	r.arrive(testbed.Mail{Subject: "thanks", InReplyTo: "<2@example.org>"}.Bytes())
	path := "/api/v1/messages/" + middle.text("message_id") + "/thread?"
	if found, _ := r.walk(path + "limit=2"); strings.Join(found, " ") != "question answer thanks" {
		t.Errorf("the thread is %q", found)
	}
	r.get(path+"include_content=true").has("items.1.content.reply", "Yes.")
}
