package shapes

import "example.com/m/internal/core"

type Point struct {
	X, Y   int
	Secret *core.Secret
}

func (Point) Add(Point) Point    { return Point{} }
func (*Point) Edit(*core.Secret) {}

type Line struct{ From, To Point }

type Color string

const Red Color = "red"

type Named = core.Named

type labelled struct{ Label string }

type Box struct {
	labelled
	Depth  int
	Corner Point
}

func (Box) Area() int { return 0 }
func (*Box) Grow()    {}

type Size int

const Limit = 1

type Store interface{ Get() Point }
