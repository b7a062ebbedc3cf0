package sqldb

import (
	"context"
	"hash/maphash"
	"maps"
)

// Scrub overwrites the unused bytes inside the pages of every table and index that can hold
// text. secure_delete clears a row where it is, but when SQLite moves rows between pages it
// leaves old copies of them behind. Scrub works in short writes, changes only the pages that
// need it, and does not read the overflow pages that hold the bulk of long values.
func (s *SQLite) Scrub(ctx context.Context) error {
	roots, err := s.Reader(ctx).Query(`
		SELECT t.rootpage FROM sqlite_schema t WHERE t.rootpage > 0 AND EXISTS (
			SELECT 1 FROM pragma_table_info(t.tbl_name) c
			WHERE c.type <> 'INTEGER' AND (t.type = 'table' OR c.name IN (SELECT name FROM pragma_index_info(t.name))))`).Numbers()
	if err != nil {
		return err
	}
	for _, root := range roots {
		if err := s.scrubTree(ctx, root); err != nil {
			return err
		}
	}
	return nil
}

// scrubTree goes through a tree twice. Other writes rearrange it between the steps, and may move
// a leaf to a parent that the first round has passed. The second finds the parents whose
// children have changed, and reads no other leaves.
func (s *SQLite) scrubTree(ctx context.Context, root int64) error {
	seed, scrubbed := maphash.MakeSeed(), map[int64]uint64{}
	for range 2 {
		visited := map[int64]bool{}
		err := InSteps(ctx, func() (done bool, err error) {
			var step scrubStep
			err = s.Write(ctx, func(tx Runner) (err error) {
				step = scrubStep{tx: tx, seed: seed, visited: visited, scrubbed: scrubbed, finished: map[int64]uint64{}}
				done, err = step.walk(root, 0)
				return err
			})
			maps.Copy(scrubbed, step.finished)
			for number := range step.finished {
				visited[number] = true
			}
			return done, err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// scrubStepPages is how many pages a step reads before it starts on no further parent.
const scrubStepPages = 128

// scrubStep is one transaction of a scrub. It descends from the root, because a page number
// from an earlier transaction may by now hold something else. It takes a parent together with
// all its leaves, because SQLite swaps the numbers of neighbouring leaves as it balances them.
type scrubStep struct {
	tx   Runner
	seed maphash.Seed
	// visited holds the pages whose whole subtree earlier steps of this round have finished.
	visited map[int64]bool
	// scrubbed has a digest of the children that each page had when it was last finished.
	// finished has the same for this step, and counts only once the step is committed.
	scrubbed, finished map[int64]uint64
	pagesRead          int
}

// walk scrubs a subtree, and reports whether it got to its end.
func (s *scrubStep) walk(number int64, depth int) (done bool, err error) {
	const deepest = 20 // SQLite makes no deeper tree, so the pages form a loop.
	if depth > deepest {
		return false, s.tx.check(errMalformedPage)
	}
	page, err := s.scrubPage(number)
	if err != nil || len(page.children) == 0 {
		return true, err
	}
	first, err := s.scrubPage(page.children[0])
	if err != nil {
		return false, err
	}
	digest := s.digest(page.children)
	if len(first.children) > 0 {
		if done, err := s.walkParents(page.children, depth+1); !done || err != nil {
			return false, err
		}
	} else if s.scrubbed[number] != digest {
		if err := s.scrubLeaves(page.children[1:]); err != nil {
			return false, err
		}
	}
	s.finished[number] = digest
	return true, nil
}

func (s *scrubStep) walkParents(numbers []int64, depth int) (done bool, err error) {
	for _, number := range numbers {
		if s.visited[number] {
			continue
		}
		if s.pagesRead >= scrubStepPages {
			return false, nil
		}
		if done, err := s.walk(number, depth); !done || err != nil {
			return false, err
		}
	}
	return true, nil
}

func (s *scrubStep) scrubLeaves(numbers []int64) error {
	for _, number := range numbers {
		if _, err := s.scrubPage(number); err != nil {
			return err
		}
	}
	return nil
}

func (s *scrubStep) scrubPage(number int64) (treePage, error) {
	s.pagesRead++
	var data []byte
	if err := s.tx.Query(`SELECT data FROM sqlite_dbpage WHERE pgno = ?`, number).One(&data); err != nil {
		return treePage{}, err
	}
	page, err := parseTreePage(data)
	if err != nil || !page.clearUnused() {
		return page, s.tx.check(err)
	}
	return page, s.tx.Exec(`UPDATE sqlite_dbpage SET data = ? WHERE pgno = ?`, page.data, number)
}

func (s *scrubStep) digest(numbers []int64) uint64 {
	var h maphash.Hash
	h.SetSeed(s.seed)
	for _, number := range numbers {
		maphash.WriteComparable(&h, number)
	}
	return h.Sum64()
}
