package pipeline

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/background"
)

// watch is an account's running watcher, and what has been observed of its status.
type watch struct {
	watchSpec
	watcher *imapwatch.Watcher
	task    *background.Task
	// passes is nil except in a single run. It takes the channel for the result of a pass.
	passes chan chan<- error
	// newActions is set if actions may have been stored since the last pass began.
	newActions atomic.Bool
	// reviewed belongs to the Reviewer. Nothing else reads or writes it.
	reviewed reviewState

	mu           sync.Mutex
	ready, ended bool
	// digest is the digestOf the last status.
	digest uint64
	// failing is since when every sync has failed, and impaired since when the
	// account has had a warning or mail without room, or some folder an error or a warning.
	failing, impaired time.Time
	// timer asks for a review when failure_after runs out.
	timer *time.Timer
}

// observe notes the status after a sync. It reports whether the watcher has just become
// ready, and whether the status has changed enough to need a review.
func (w *watch) observe(status imapwatch.Status) (becameReady, changed bool) {
	digest := digestOf(status)
	w.mu.Lock()
	defer w.mu.Unlock()
	if status.Ready && !w.ready {
		w.ready = true
		becameReady = true
	}
	if status.Err == nil {
		w.failing = time.Time{}
	} else if w.failing.IsZero() {
		w.failing = time.Now()
	}
	if !isImpaired(status) {
		w.impaired = time.Time{}
	} else if w.impaired.IsZero() {
		w.impaired = time.Now()
	}
	changed = digest != w.digest
	w.digest = digest
	return becameReady, changed
}

func isImpaired(status imapwatch.Status) bool {
	inTrouble := func(f imapwatch.FolderStatus) bool { return f.Error != "" || f.Warning != "" }
	return status.Warning != "" || status.AwaitingRoom.Messages > 0 || slices.ContainsFunc(status.Folders, inTrouble)
}

// setTimer has fire called at a time, instead of any earlier call that is still to come.
// It does nothing once the watch has ended.
func (w *watch) setTimer(at time.Time, fire func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer != nil {
		w.timer.Stop()
	}
	if !w.ended {
		w.timer = time.AfterFunc(time.Until(at), fire)
	}
}

// end stops the watcher, waits for it, and excludes it from further reviews. It reports
// whether the watcher had become ready.
func (w *watch) end() (wasReady bool) {
	w.task.Stop()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ended = true
	if w.timer != nil {
		w.timer.Stop()
	}
	return w.ready
}

func (w *watch) failingSince() time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.failing
}

// troubledSince returns since when the account's syncs have failed. If they succeed, it
// returns since when the account or a folder has had a problem, or zero.
func (w *watch) troubledSince() time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	return cmp.Or(w.failing, w.impaired)
}

func (w *watch) hasEnded() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.ended
}

var digestSeed = maphash.MakeSeed()

// digestOf hashes all of a status but its time and its counts of messages.
func digestOf(status imapwatch.Status) uint64 {
	var h maphash.Hash
	h.SetSeed(digestSeed)
	maphash.WriteComparable(&h, [...]bool{status.Ready, status.Invalid, status.Err != nil})
	maphash.WriteComparable(&h, [...]string{errorText(status.Err), status.Warning})
	maphash.WriteComparable(&h, status.AwaitingRoom)
	for _, f := range status.Folders {
		maphash.WriteComparable(&h, [...]uint32{f.Unindexed, f.Unreadable})
		maphash.WriteComparable(&h, [...]string{f.Name, string(f.Role), string(f.Method), f.Error, f.Warning})
	}
	return h.Sum64()
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
