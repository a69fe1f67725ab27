package budgets

// turn is when something is due to be looked at.
type turn struct {
	due   int64
	order uint32 // breaks ties, oldest first
	// tag is that of a counter's key. An owner's turn has none.
	tag tag
}

func (t turn) when() turn { return t }
func (turn) movedTo(int)  {}

// queue is a min-heap by due time.
type queue[T interface {
	when() turn
	movedTo(place int)
}] []T

func (q *queue[T]) Len() int { return len(*q) }

func (q *queue[T]) Less(i, j int) bool {
	a, b := (*q)[i].when(), (*q)[j].when()
	return a.due < b.due || a.due == b.due && int32(a.order-b.order) < 0
}

func (q *queue[T]) Swap(i, j int) {
	items := *q
	items[i], items[j] = items[j], items[i]
	items[i].movedTo(i)
	items[j].movedTo(j)
}

func (q *queue[T]) Push(item any) {
	item.(T).movedTo(len(*q))
	*q = append(roomFor(*q, 1), item.(T))
}

func (q *queue[T]) Pop() any {
	*q = without(*q, len(*q)-1)
	return nil
}
