package budgets

import "container/heap"

// place is an item's position in a [queue].
type place struct {
	due   int64
	order uint32 // breaks ties, oldest first
	index int32
}

func (p *place) position() *place { return p }

// queue is a min-heap by due time.
type queue[T interface{ position() *place }] []T

func (q *queue[T]) Len() int { return len(*q) }

func (q *queue[T]) Less(i, j int) bool {
	a, b := (*q)[i].position(), (*q)[j].position()
	return a.due < b.due || a.due == b.due && int32(a.order-b.order) < 0
}

func (q *queue[T]) Swap(i, j int) {
	items := *q
	items[i], items[j] = items[j], items[i]
	items[i].position().index, items[j].position().index = int32(i), int32(j)
}

func (q *queue[T]) Push(item any) {
	item.(T).position().index = int32(len(*q))
	*q = append(*q, item.(T))
}

func (q *queue[T]) Pop() any {
	var none T
	last := len(*q) - 1
	(*q)[last], *q = none, (*q)[:last]
	return nil
}

func (q *queue[T]) add(item T) { heap.Push(q, item) }

func (q *queue[T]) remove(item T) { heap.Remove(q, int(item.position().index)) }

func (q *queue[T]) move(item T, due int64) {
	item.position().due = due
	heap.Fix(q, int(item.position().index))
}
