package fetch

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/memory"
	"github.com/imaphook/imaphook/internal/ingest"
)

// Hash sets the FetchedHash of each of some candidates whose body the server gives in full.
func (r *Reader) Hash(candidates []*ingest.Candidate) error {
	if len(candidates) == 0 {
		return nil
	}
	var largest int64
	jobs := make([]hashJob, len(candidates))
	for i, m := range candidates {
		jobs[i] = hashJob{m.UID, m.Size, r.messages[m.UID].minimum, &m.FetchedHash}
		largest = max(largest, m.Size)
	}
	if !r.allowance.Add(2 * min(largest, ChunkSize)) {
		return memory.ErrTooHeavy
	}
	return r.Tolerate(hashBodies(r.conn, jobs))
}

// HashAnonymous hashes the bodies, up to ChunkSize, of arrivals that have no Message-ID.
// Devices send such mail again and again under one header. Once one has left its folder, only
// this hash can show that the next is another message. Mail that cannot be hashed is tried once
// more, and then announced anyway.
func (r *Reader) HashAnonymous(candidates []*ingest.Candidate) error {
	var anonymous []*ingest.Candidate
	for _, m := range candidates {
		if m.EmailMessageID == "" && m.Entered && m.Fault == nil && !m.Postponed() && cmp.Or(m.FetchedHash, m.BodyHash) == 0 && m.Size <= ChunkSize {
			anonymous = append(anonymous, m)
		}
	}
	err := r.Hash(anonymous)
	for _, m := range anonymous {
		if m.FetchedHash == 0 && !m.Attempt.Retry {
			m.Fault = ingest.ErrBodyWithheld
		}
	}
	return err
}

// HashAt returns the hashes of the bodies under some UIDs of the open folder. A hash is zero
// if the server does not give the body, or if accept is set and turns the message down.
func HashAt(conn *client.Conn, uids []uint32, accept func(*client.Message) bool) (map[uint32]int64, error) {
	var jobs []hashJob
	slices.Sort(uids)
	err := conn.Fetch(slices.Compact(uids), client.Items{Describe: true}, func(m *client.Message) {
		if !IsBlank(m.Header) && (accept == nil || accept(m)) {
			jobs = append(jobs, hashJob{m.UID, m.Size, MinimumSizeOf(m, conn.Profile()), new(int64)})
		}
	})
	if err == nil || client.IsRefusal(err) {
		err = hashBodies(conn, jobs)
	}
	hashes := map[uint32]int64{}
	for _, job := range jobs {
		hashes[job.uid] = *job.result
	}
	return hashes, err
}

// SettleByBody returns a result of Compare as it is, unless it is BodyDecides. Then it
// compares the body under that UID with the indexed one.
func SettleByBody(conn *client.Conn, result ingest.Sameness, uid uint32, indexed *db.Outline) (ingest.Sameness, error) {
	if result != ingest.BodyDecides {
		return result, nil
	}
	hashes, err := HashAt(conn, []uint32{uid}, nil)
	return ingest.CompareBodies(hashes[uid], indexed.BodyHash), err
}

type hashJob struct {
	uid     uint32
	size    int64
	minimum MinimumSize
	// result is left as it is unless the server gives the whole message.
	result *int64
}

// hashBodies fetches the small messages in one command, and the others one by one. It fails
// only if the connection ends.
func hashBodies(conn *client.Conn, jobs []hashJob) error {
	var uids []uint32
	small := map[uint32]hashJob{}
	for _, job := range jobs {
		if job.size < smallMessage {
			uids = append(uids, job.uid)
			small[job.uid] = job
		}
	}
	if len(uids) > 1 {
		slices.Sort(uids)
		// The error does not matter, because what this does not give is fetched alone below.
		_ = conn.Fetch(uids, smallSources, func(m *client.Message) {
			job := small[m.UID]
			if source := smallSourceOf(m); source != nil && !job.minimum.cutShort(int64(len(source)), source) {
				*job.result = ingest.HashBody(bytes.NewReader(source))
			}
		})
	}
	failures := 0
	for _, job := range jobs {
		if *job.result == 0 && failures < failuresToGiveUp {
			*job.result = ingest.HashBody(chunksOf(conn, job.uid, job.minimum))
		}
		if *job.result == 0 {
			failures++
		}
	}
	return conn.Err()
}
