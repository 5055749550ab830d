package shapes

import "example.com/m/internal/core"

// These are compatible.
type (
	Point = core.Spot
	Line  core.Line
	Color = core.Color
)

const Red Color = "red"

// The rest are not.
type Named = core.Named

type Box struct {
	Corner *Point
	Tags   []string
}

func (*Box) Area() int { return 0 }

type Size int64

const Limit = 2

type Store interface {
	Get() Point
	Put(Point)
}
