package tools

import (
	"example.com/m/internal/core"
	"example.com/m/shapes"
)

func Draw(map[shapes.Color][]core.Spot, ...shapes.Line) error { return nil }

func Visit() {}

// Scale takes the type that shapes.Line is defined from, which is another type.
func Scale(core.Line) {}

type maker struct{}

func Start() maker { return maker{} }
