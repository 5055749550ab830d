package console

import (
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/relsync/relsync/internal/core/text"
)

// Sizes in a drawing. Its font is monospaced, so the width of a text is known here.
const (
	letterWidth = 7.3
	rowHeight   = 22
	headHeight  = 30
	padding     = 12
	columnGap   = 84
	boxGap      = 14
	maxLetters  = 44
)

// drawing is boxes in columns, with curves from their rows to other boxes.
type drawing struct {
	Label          string
	Width, Height  int
	Boxes          []*box
	Arrows, Curves []string
}

type box struct {
	Title, Link, Class  string
	Rows                []*row
	X, Y, Width, Height int
	column              int
	// via is set for no box at all, but a place that curves to another pass through.
	via *box
}

type row struct {
	Text, Class string
	// Y is from the top of its box.
	Y  int
	to []*box
}

func shortened(s string) string { return text.Cut(text.Printable(s), maxLetters) }

// Short is the title as it is drawn.
func (b *box) Short() string { return shortened(b.Title) }

func (d *drawing) add(b box) *box {
	d.Boxes = append(d.Boxes, &b)
	return &b
}

func (b *box) row(label, class string) *row {
	label = shortened(label)
	i := slices.IndexFunc(b.Rows, func(r *row) bool { return r.Text == label })
	if i < 0 {
		i, b.Rows = len(b.Rows), append(b.Rows, &row{Text: label, Class: class, Y: headHeight + len(b.Rows)*rowHeight + rowHeight/2 + 2})
	}
	return b.Rows[i]
}

func (r *row) point(to *box) {
	if !slices.Contains(r.to, to) {
		r.to = append(r.to, to)
	}
}

// route leads the curves that skip a column past its boxes. Those to one box join.
func (d *drawing) route() {
	// The list grows with each waypoint, and those are routed too.
	for i := 0; i < len(d.Boxes); i++ { //nolint:intrange // A range would not see them.
		from := d.Boxes[i]
		for _, r := range from.Rows {
			for j, to := range r.to {
				if to.column <= from.column+1 {
					continue
				}
				if k := slices.IndexFunc(d.Boxes, func(b *box) bool { return b.via == to && b.column == from.column+1 }); k >= 0 {
					r.to[j] = d.Boxes[k]
				} else {
					r.to[j] = d.add(box{via: to, column: from.column + 1, Rows: []*row{{Y: headHeight / 2, to: []*box{to}}}})
				}
			}
		}
	}
}

// layOut centres each column, and then joins the boxes.
func (d *drawing) layOut() *drawing {
	d.route()
	widths, heights, last := map[int]int{}, map[int]int{}, 0
	for _, b := range d.Boxes {
		letters := utf8.RuneCountInString(b.Short())
		for _, r := range b.Rows {
			letters = max(letters, utf8.RuneCountInString(r.Text))
		}
		if b.Y, b.Height = heights[b.column], headHeight+len(b.Rows)*rowHeight+min(1, len(b.Rows))*6; b.via != nil {
			b.Height = headHeight / 2
		}
		widths[b.column] = max(widths[b.column], int(float64(letters)*letterWidth)+2*padding)
		heights[b.column], last = b.Y+b.Height+boxGap, max(last, b.column)
		d.Height = max(d.Height, heights[b.column]+boxGap)
	}
	lefts := map[int]int{}
	for column := range last + 1 {
		if lefts[column] = d.Width + boxGap; widths[column] > 0 {
			d.Width += widths[column] + columnGap
		}
	}
	for _, b := range d.Boxes {
		b.X, b.Width, b.Y = lefts[b.column], widths[b.column], b.Y+(d.Height-heights[b.column]+boxGap)/2
	}
	for _, b := range d.Boxes {
		for _, r := range b.Rows {
			for _, to := range r.to {
				if to.via == nil {
					d.Arrows = append(d.Arrows, curve(b, r, to))
				} else {
					d.Curves = append(d.Curves, fmt.Sprint(curve(b, r, to), " h", to.Width))
				}
			}
		}
	}
	d.Width, d.Boxes = d.Width-columnGap/3, slices.DeleteFunc(d.Boxes, func(b *box) bool { return b.via != nil })
	return d
}

func curve(from *box, r *row, to *box) string {
	const bend = columnGap / 2
	x, y, endX, endY, out, in := from.X+from.Width, from.Y+r.Y, to.X, to.Y+headHeight/2, bend, -bend
	if to.column <= from.column {
		endX, in = to.X+to.Width, bend
	}
	if to.column < from.column {
		x, out = from.X, -bend
	}
	return fmt.Sprintf("M%d %d C%d %d %d %d %d %d", x, y, x+out, y, endX+in, endY, endX, endY)
}
