package cluster

import (
	"fmt"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
)

func TestSharesAddUpAndOnlyShrinkWhenANodeJoins(t *testing.T) {
	for total := range 30 {
		for nodes := 1; nodes < 8; nodes++ {
			sum := 0
			for rank := range nodes {
				due := evenShare(total, nodes, rank)
				sum += due
				if due < total/nodes || due > total/nodes+1 || evenShare(total, nodes+1, rank) > due {
					t.Errorf("node %d of %d is due %d of %d", rank, nodes, due, total)
				}
			}
			if sum != total {
				t.Errorf("%d nodes are due %d of %d", nodes, sum, total)
			}
		}
	}
}

func TestWhatWasJustReleasedIsLeftToTheOthers(t *testing.T) {
	s, start := share{runnable: map[int64]bool{1: true, 2: true}}, time.Now()
	vacancies := []db.Vacancy{{Number: 1}, {Number: 2}, {Number: 3}}
	for round, want := range []string{"[1 2] []", "[1 2] [1]", "[1 2] [1 2]"} {
		if got := fmt.Sprint(s.fillable(vacancies, start.Add(time.Duration(round)*time.Second), time.Second)); got != want {
			t.Errorf("round %d: free and left over are %s, want %s", round, got, want)
		}
		vacancies[1].Epoch = 1 // It was held for a while after the first round.
	}
}
