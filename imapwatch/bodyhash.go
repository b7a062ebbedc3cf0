package imapwatch

import (
	"bytes"
	"cmp"
	"io"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// bodyHasher is written a whole message, and hashes what follows its header. It leaves
// out line endings, which mail stores and clients convert. Its sums are stored.
type bodyHasher struct {
	digest *xxhash.Digest
	// inBody is set after the empty line, and lineBegun inside a line of the header.
	inBody, lineBegun bool
}

func newBodyHasher() *bodyHasher { return &bodyHasher{digest: xxhash.New()} }

func (h *bodyHasher) Write(p []byte) (int, error) {
	for line := range bytes.Lines(p) {
		text := bytes.TrimRight(line, "\r\n")
		switch ended := line[len(line)-1] == '\n'; {
		case h.inBody:
			_, _ = h.digest.Write(text) // It never fails.
		case ended:
			h.inBody, h.lineBegun = !h.lineBegun && len(text) == 0, false
		default:
			h.lineBegun = h.lineBegun || len(text) > 0
		}
	}
	return len(p), nil
}

// sum is never zero, which stands for a hash that is not known.
func (h *bodyHasher) sum() int64 { return int64(h.digest.Sum64() | 1) }

// hashJob asks for the hash of the body of a message in the open folder.
type hashJob struct {
	uid    uint32
	size   int64
	extent extent
	// result is left as it is unless the server gives the message whole.
	result *int64
}

func (m *candidate) hashJob() hashJob { return hashJob{m.uid, m.Size, m.extent, &m.bodyHash} }

// hashBodies fetches the small messages in one command, and the others one by one. Its
// error is the end of the connection.
func (c *connection) hashBodies(jobs []hashJob) error {
	var uids []uint32
	small := map[uint32]hashJob{}
	for _, job := range jobs {
		if job.size < smallMessage {
			uids, small[job.uid] = append(uids, job.uid), job
		}
	}
	if len(uids) > 1 {
		slices.Sort(uids)
		_ = c.conn.Fetch(uids, client.Items{Sections: []string{""}, SectionLimit: smallMessage}, func(m *client.Message) {
			source, job := m.Sections[""], small[m.UID]
			if len(source) > 0 && len(source) < smallMessage && !m.Truncated && !job.extent.cutShort(int64(len(source)), source) {
				*job.result = hashOf(bytes.NewReader(source))
			}
		}) // What it does not give is asked for alone.
	}
	failures := 0
	for _, job := range jobs {
		if *job.result == 0 && failures < hopelessAfter {
			*job.result = hashOf(c.chunksOf(job.uid, job.extent))
		}
		if *job.result == 0 {
			failures++
		}
	}
	return c.conn.Err()
}

// hashOf returns the hash of a message's body, or zero if it cannot be read.
func hashOf(message io.Reader) int64 {
	hasher := newBodyHasher()
	if n, err := io.Copy(hasher, message); err != nil || n == 0 {
		return 0
	}
	return hasher.sum()
}

// hashAt returns the hashes of the bodies under some UIDs of the open folder. It leaves
// out those that the server does not give, and those that accept turns down.
func (c *connection) hashAt(uids []uint32, accept func(*client.Message) bool) (map[uint32]int64, error) {
	var jobs []hashJob
	slices.Sort(uids)
	err := c.conn.Fetch(slices.Compact(uids), client.Items{Describe: true}, func(m *client.Message) {
		if !isEmpty(m.Header) && accept(m) {
			jobs = append(jobs, hashJob{m.UID, m.Size, extentOf(m, c.conn.Profile()), new(int64)})
		}
	})
	if err == nil || isRefusal(err) {
		err = c.hashBodies(jobs)
	}
	hashes := map[uint32]int64{}
	for _, job := range jobs {
		hashes[job.uid] = *job.result
	}
	return hashes, err
}

func anyMessage(*client.Message) bool { return true }

// consultBody settles a finding of compareMessage that only the body decides.
func (c *connection) consultBody(found finding, uid uint32, indexed *db.Outline) (finding, error) {
	if found != bodyDecides {
		return found, nil
	}
	hashes, err := c.hashAt([]uint32{uid}, anyMessage)
	return compareHashes(hashes[uid], indexed.BodyHash), err
}

func compareHashes(a, b int64) finding {
	switch {
	case a == 0 || b == 0:
		return unclear
	case a == b:
		return same
	}
	return different
}

// hashCandidates hashes the bodies of some of a batch, within its allowance of memory.
func (c *connection) hashCandidates(b batch, candidates []*candidate) error {
	var (
		jobs    []hashJob
		largest int64
	)
	for _, m := range candidates {
		jobs, largest = append(jobs, m.hashJob()), max(largest, m.Size)
	}
	if len(jobs) == 0 {
		return nil
	}
	if !c.reading.add(2 * min(largest, chunkSize)) {
		return errTooHeavy
	}
	return c.excuse(b, c.hashBodies(jobs))
}

var errBodyWithheld error = identityDoubt("it has no Message-ID, and the server does not give the body that would identify it")

// hashAnonymous hashes the bodies of new mail that has no Message-ID. Devices send such
// mail again and again under one header. Once one has left, only this hash can show that
// the next is another message. Mail that cannot be hashed is asked for once more, and
// then announced all the same.
func (c *connection) hashAnonymous(b batch, found []*candidate) error {
	anonymous := slices.DeleteFunc(slices.Clone(found), func(m *candidate) bool {
		return m.EmailMessageID != "" || !m.entered || m.fault != nil || cmp.Or(m.bodyHash, m.BodyHash) != 0 || m.Size > chunkSize
	})
	err := c.hashCandidates(b, anonymous)
	for _, m := range anonymous {
		if m.bodyHash == 0 && b.retried == nil {
			m.fault = errBodyWithheld
		}
	}
	return err
}
