package client

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/imapwatch/internal/profile"
	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

const (
	inbox      = "INBOX"
	maxFolders = 100_000
)

var errTooManyFolders = errors.New("the server lists more folders than can be watched")

// folderTable collects LIST and STATUS responses by folder, in bounded memory. Under NOTIFY
// the server also sends both kinds unasked, so the table tells replies from notices.
type folderTable struct {
	entries    map[string]*folderEntry // by the name as listed
	size       int                     // bytes of the LIST responses that are kept
	listing    bool                    // LIST is running
	withStatus bool                    // that LIST also asks for each status (RFC 5819)
	err        error                   // why the list is incomplete
}

// folderEntry is what the server has said about one folder.
type folderEntry struct {
	wire.Listed
	folder       Folder
	gotList      bool // a LIST response has come
	gotStatus    bool // a STATUS response has come
	awaitsStatus bool // a STATUS command has not been answered yet
	wanted       bool // SurveyOptions.Want chose it
}

func (t *folderTable) collect(r *wire.Response) bool {
	switch {
	case r.Kind == wire.List && t.listing:
		return t.addListed(r)
	case r.Kind == wire.Status:
		return t.addStatus(r)
	}
	return false
}

// addListed reports whether r is part of the reply. A second response for one name, or one
// that tells of a renaming, is a notice.
func (t *folderTable) addListed(r *wire.Response) bool {
	listed, ok := wire.ParseList(r.Data)
	if !ok || r.Truncated {
		t.err = &Refusal{Command: "LIST", Text: "a line of its reply cannot be read: " + wire.Clean(r.Data)}
		return false
	}
	e := t.findOrAdd(listed.Name, len(r.Data))
	if e == nil {
		return false
	}
	first := !e.gotList
	if first || hasAttribute(listed, `\NonExistent`) {
		e.Listed, e.gotList = listed, true
	}
	return first && !listed.Renamed
}

// addStatus reports whether r is part of the reply. A STATUS response from NOTIFY looks just
// like one, so the first that comes counts as the reply, and later ones update its numbers.
func (t *folderTable) addStatus(r *wire.Response) bool {
	name, items := wire.ParseStatus(r.Data)
	inListStatus := t.listing && t.withStatus
	e := t.entries[name]
	// In LIST-STATUS a reply follows its folder's LIST response (RFC 5819), so an unknown name
	// is taken for a notice. If that leaves a folder without a status, it gets a STATUS command.
	if e == nil && !inListStatus {
		e = t.findAwaited(wire.DecodeName(name))
	}
	if e == nil {
		return false
	}
	e.folder.Status.Update(items)
	reply := e.awaitsStatus || inListStatus && !e.gotStatus
	e.awaitsStatus, e.gotStatus = false, true
	return reply
}

// findAwaited finds a folder that awaits its status by its decoded name, for a server
// that encodes the name differently in STATUS than in LIST.
func (t *folderTable) findAwaited(decodedName string) *folderEntry {
	for _, e := range t.entries {
		if e.awaitsStatus && e.folder.Name == decodedName {
			return e
		}
	}
	return nil
}

// findOrAdd returns the entry for name. If the table is full, it sets t.err and returns nil.
func (t *folderTable) findOrAdd(name string, size int) *folderEntry {
	if t.entries[name] == nil {
		t.size += size
		if len(t.entries) == maxFolders || t.size > wire.MaxResponse {
			t.err = fmt.Errorf("%w: at most %d, in 16 MiB", errTooManyFolders, maxFolders)
			return nil
		}
		t.entries[name] = &folderEntry{}
	}
	return t.entries[name]
}

// selectable returns the folders that can be opened: INBOX, and then the others sorted by name.
func (t *folderTable) selectable() []*folderEntry {
	// INBOX always exists (RFC 9051, section 5.1), listed or not.
	t.entries[inbox] = cmp.Or(t.entries[inbox], &folderEntry{Listed: wire.Listed{Name: inbox}})
	entries := []*folderEntry{t.entries[inbox]}
	for name, e := range t.entries {
		if name == inbox || name == "" || t.isLockFile(name, e.Delimiter) {
			continue
		}
		if !hasAttribute(e.Listed, `\Noselect`) && !hasAttribute(e.Listed, `\NonExistent`) {
			entries = append(entries, e)
		}
	}
	slices.SortFunc(entries[1:], func(a, b *folderEntry) int { return strings.Compare(a.Name, b.Name) })
	return entries
}

// isLockFile reports whether name is the lock file of another listed folder, which
// GNU Mailutils lists as if it were a folder.
func (t *folderTable) isLockFile(name, delimiter string) bool {
	if delimiter == "." || !strings.Contains(name, ".") {
		return false
	}
	locked := profile.LockedBy(name)
	return locked != "" && t.entries[locked] != nil
}

func hasAttribute(l wire.Listed, name string) bool {
	return slices.ContainsFunc(l.Attributes, func(attribute string) bool { return strings.EqualFold(attribute, name) })
}
