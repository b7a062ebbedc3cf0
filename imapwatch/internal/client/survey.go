package client

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/emersion/go-imap/v2"
	"github.com/emersion/go-imap/v2/imapclient"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

const (
	maxFolders  = 100_000
	maxNameSize = 4096
	// pipelineDepth is how many STATUS commands are sent before one is awaited.
	pipelineDepth = 64
	// longestPipeline is how long those should take, where other work is waiting.
	longestPipeline = 500 * time.Millisecond
)

// Folder is a folder that can be opened.
type Folder struct {
	event.Folder
	// Wire is the name as listed, for Examine. It may be invalid UTF-8.
	Wire string
	// Shared is set outside the personal namespaces, where NOTIFY does not reach.
	Shared bool
	// NotMail is set if it holds such things as appointments or contacts.
	NotMail bool
	Status  Status
	// Err says why a wanted folder has no Status.
	Err error
}

// entry is what a survey has heard of one name.
type entry struct {
	wire.Listed
	folder                  Folder
	listed, counted, wanted bool
	asked                   bool // a STATUS reply is due
}

// survey collects LIST and STATUS responses.
type survey struct {
	entries    map[string]*entry // by the name on the wire
	size       int
	listing    bool
	withStatus bool
	err        error
}

// SurveyOptions say how to take a survey.
type SurveyOptions struct {
	// Want chooses the folders whose status is needed.
	Want func(Folder) bool
	// NoListStatus asks for each status apart from the list, and Singly for one at
	// a time. Both serve to find a folder that ends the connection.
	NoListStatus, Singly bool
	// Between, if set, may use the connection between two groups of statuses.
	Between func() error
}

// Disconnect is the end of the connection while a status was due.
type Disconnect struct {
	// Folder is the name of the first folder without an answer, or empty if all
	// were asked about in one command.
	Folder string
	Err    error
}

func (d *Disconnect) Error() string { return d.Err.Error() }
func (d *Disconnect) Unwrap() error { return d.Err }

// ListError says that the server gave no usable list of folders.
type ListError struct {
	// Disconnected is set if asking for the list ended the connection.
	Disconnected bool
	Err          error
}

func (e *ListError) Error() string { return e.Err.Error() }
func (e *ListError) Unwrap() error { return e.Err }

// Survey returns every folder that can be opened, INBOX first, under distinct
// names, with the status of those that are wanted.
func (c *Conn) Survey(o SurveyOptions) ([]Folder, error) {
	if err := c.askNamespace(); err != nil {
		return nil, err
	}
	s, err := c.list(true, !o.NoListStatus)
	if isRefusal(err) && (c.caps.listStatus || c.caps.listExtended) {
		s, err = c.list(false, false) // one bad folder can fail a whole LIST-STATUS
	}
	if err != nil && s.withStatus && c.Err() != nil {
		return nil, &Disconnect{Err: err}
	} else if err != nil {
		return nil, &ListError{Disconnected: c.Err() != nil, Err: err}
	}
	entries := s.selectable()
	c.personalPrefix = describe(entries, *c.namespace, c.profile)
	var uncounted []*entry
	for _, e := range entries {
		if e.wanted = o.Want != nil && o.Want(e.folder); e.wanted && e.folder.Status.UIDValidity == 0 {
			uncounted = append(uncounted, e)
		}
	}
	if err := c.countAll(s, uncounted, o); err != nil {
		return nil, err
	}
	folders := make([]Folder, len(entries))
	for i, e := range entries {
		folders[i] = e.folder
		if !e.wanted {
			folders[i].Status = Status{}
		}
	}
	return folders, nil
}

// Count fills in the Status or Err of folders.
func (c *Conn) Count(folders []Folder) error {
	s := &survey{entries: make(map[string]*entry, len(folders))}
	entries := make([]*entry, len(folders))
	for i, f := range folders {
		entries[i] = &entry{folder: f}
		s.entries[f.Wire] = entries[i]
	}
	err := c.countAll(s, entries, SurveyOptions{})
	for i, e := range entries {
		folders[i] = e.folder
	}
	return err
}

func (c *Conn) countAll(s *survey, entries []*entry, o SurveyOptions) error {
	depth := pipelineDepth
	if o.Singly {
		depth = 1
	} else if o.Between != nil {
		depth /= 8
	}
	for len(entries) > 0 {
		began, n := time.Now(), min(depth, len(entries))
		if err := c.count(s, entries[:n]); err != nil {
			return err
		}
		if !o.Singly && time.Since(began) < longestPipeline {
			depth = min(2*depth, pipelineDepth)
		}
		if entries = entries[n:]; o.Between != nil && len(entries) > 0 {
			if err := o.Between(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *Conn) askNamespace() error {
	if c.namespace != nil {
		return nil
	}
	spaces := wire.Namespaces{Shared: usualSharedPrefixes}
	if c.caps.namespace {
		err := c.run("NAMESPACE", func(r *wire.Response) bool {
			if r.Kind == wire.Namespace && len(r.Data) <= maxNameSize {
				spaces = wire.ParseNamespace(r.Data)
			}
			return false
		}, func() error {
			_, err := c.imap.Namespace().Wait()
			return err
		})
		if err != nil && !isRefusal(err) {
			return err
		}
	}
	c.namespace = &spaces
	return nil
}

func (c *Conn) statusItems() *imap.StatusOptions {
	return &imap.StatusOptions{NumMessages: true, UIDNext: true, UIDValidity: true, NumUnseen: true, HighestModSeq: c.caps.CondStore}
}

func (c *Conn) list(extended, withStatus bool) (*survey, error) {
	s := &survey{entries: map[string]*entry{}, listing: true, withStatus: withStatus && c.caps.listStatus}
	options := imap.ListOptions{ReturnSpecialUse: extended && c.caps.specialUse && (c.caps.listExtended || c.caps.listStatus)}
	if s.withStatus {
		options.ReturnStatus = c.statusItems()
	}
	err := c.run("LIST", s.collect, func() error { return c.imap.List("", "*", &options).Close() })
	s.listing = false
	if err == nil {
		err = s.err
	}
	if err == nil && len(s.entries) == 0 {
		err = &Refusal{Command: "LIST", Text: "it listed no folder, not even INBOX"}
	}
	return s, err
}

// count asks for the status of several folders at once.
func (c *Conn) count(s *survey, batch []*entry) error {
	for _, e := range batch {
		e.asked = true
	}
	refusals := make([]error, len(batch))
	err := c.run("STATUS", s.collect, func() error {
		commands := make([]*imapclient.StatusCommand, len(batch))
		c.wire.Pipeline(func() {
			for i, e := range batch {
				if refusals[i] = c.sayName("STATUS", e.folder.Wire); refusals[i] == nil {
					commands[i] = c.imap.Status(standIn, c.statusItems())
				}
			}
		})
		for i, command := range commands {
			if command != nil {
				_, err := command.Wait()
				refusals[i] = c.outcome("STATUS", err)
			}
		}
		return c.Err()
	})
	if i := slices.IndexFunc(batch, func(e *entry) bool { return e.asked }); err != nil && i >= 0 {
		err = &Disconnect{Folder: batch[i].folder.Name, Err: err}
	}
	for i, e := range batch {
		if e.folder.Err = refusals[i]; e.asked && e.folder.Err == nil {
			e.folder.Err = &Refusal{Command: "STATUS", Text: "it gave no status"}
		}
		e.asked = false
	}
	return err
}

func (s *survey) collect(r *wire.Response) bool {
	switch {
	case r.Kind == wire.List && s.listing:
		return s.addListed(r)
	case r.Kind == wire.Status:
		return s.addStatus(r)
	}
	return false
}

func (s *survey) addListed(r *wire.Response) bool {
	listed, ok := wire.ParseList(r.Data)
	if !ok || r.Truncated {
		s.err = &Refusal{Command: "LIST", Text: "a line of its reply cannot be read: " + wire.Clean(r.Data)}
		return false
	}
	e := s.entry(listed.Name, len(r.Data))
	if e == nil {
		return false
	}
	first := !e.listed
	if first || hasAttribute(listed, `\NonExistent`) {
		e.Listed, e.listed = listed, true
	}
	return first && !listed.Renamed
}

// addStatus keeps the newest numbers, as NOTIFY's look like the reply.
func (s *survey) addStatus(r *wire.Response) bool {
	name, items := wire.ParseStatus(r.Data)
	e := s.entries[name]
	if e == nil && s.listing && s.withStatus {
		// No reply, which follows its LIST line (RFC 5819); STATUS will be asked.
		return false
	}
	if e == nil {
		e = s.respelt(name)
	}
	if e == nil {
		return false
	}
	e.folder.Status.Update(items)
	reply := e.asked || s.listing && s.withStatus && !e.counted
	e.asked, e.counted = false, true
	return reply
}

// respelt finds the folder being asked about that the server now encodes otherwise.
func (s *survey) respelt(name string) *entry {
	name = wire.DecodeName(name)
	for _, e := range s.entries {
		if e.asked && e.folder.Name == name {
			return e
		}
	}
	return nil
}

// entry returns the entry for name, or nil once the list is too long to hold.
func (s *survey) entry(name string, size int) *entry {
	if s.entries[name] == nil {
		s.size += size
		if len(s.entries) == maxFolders || s.size > wire.MaxResponse {
			s.err = fmt.Errorf("%w: at most %d, in 16 MiB", errTooManyFolders, maxFolders)
			return nil
		}
		s.entries[name] = &entry{}
	}
	return s.entries[name]
}

var errTooManyFolders = errors.New("the server lists more folders than can be watched")
