package budgets

// rows has the cell and the meter of each of a slab's counters. The two lie together,
// because an event that needs one needs the other.
type rows interface {
	at(slot uint32) (*cell, meter)
	add(cell)
	remove(slot uint32)
	emptyMeter(slot uint32)
}

func newRows(measure Measure, w *window) rows {
	switch {
	case measure == Distinct:
		return new(rowsOf[distinct, *distinct])
	case measure == Steps:
		return new(rowsOf[progress, *progress])
	case w.Kind == Sliding:
		return new(rowsOf[sliding, *sliding])
	case w.Kind == GCRA:
		return new(rowsOf[gcra, *gcra])
	default:
		return new(rowsOf[period, *period])
	}
}

type row[M any] struct {
	cell  cell
	meter M
}

type rowsOf[M any, P interface {
	*M
	meter
}] []row[M]

func (r *rowsOf[M, P]) at(slot uint32) (*cell, meter) { return &(*r)[slot].cell, P(&(*r)[slot].meter) }
func (r *rowsOf[M, P]) add(c cell)                    { *r = append(roomFor(*r, 1), row[M]{cell: c}) }
func (r *rowsOf[M, P]) remove(slot uint32)            { *r = without(*r, slot) }
func (r *rowsOf[M, P]) emptyMeter(slot uint32)        { (*r)[slot].meter = *new(M) }
