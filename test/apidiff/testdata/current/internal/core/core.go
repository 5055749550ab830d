package core

type Spot struct{ X, Y, Z int }

func (Spot) Add(Spot) Spot { return Spot{} }

type Line struct{ From, To Spot }

type Color string

type Named struct{}
