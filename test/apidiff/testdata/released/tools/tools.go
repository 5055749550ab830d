package tools

import (
	"example.com/m/internal/core"
	"example.com/m/shapes"
)

func Draw(map[shapes.Color][]shapes.Point, ...shapes.Line) error { return nil }

func Attempt(core.Secret)       {}
func Visit(func([]core.Secret)) {}

func Gone()                   {}
func Scale(shapes.Line)       {}
func TakesNamed(shapes.Named) {}

type builder struct{}

func (builder) Build() {}
func Start() builder   { return builder{} }
