package delivery

import (
	"container/heap"
	"slices"
)

// line is a heap of the accounts of one standing and lane, in the order of their turns.
type line []*account

// front returns the first n accounts, or all if there are no more. The order of all is arbitrary.
func (l *line) front(n int) []*account {
	if len(*l) <= n {
		return slices.Clone(*l)
	}
	first := make([]*account, n)
	for i := range first {
		first[i] = heap.Pop(l).(*account)
	}
	for _, a := range first {
		heap.Push(l, a)
	}
	return first
}

func (l *line) Len() int { return len(*l) }

func (l *line) Less(i, j int) bool { return byTurn((*l)[i], (*l)[j]) < 0 }

func (l *line) Swap(i, j int) {
	accounts := *l
	accounts[i], accounts[j] = accounts[j], accounts[i]
	accounts[i].turn.index = i
	accounts[j].turn.index = j
}

func (l *line) Push(item any) {
	a := item.(*account)
	a.turn.index = len(*l)
	*l = append(*l, a)
}

func (l *line) Pop() any {
	last := len(*l) - 1
	a := (*l)[last]
	*l = slices.Delete(*l, last, last+1)
	return a
}
