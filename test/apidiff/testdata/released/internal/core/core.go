package core

type Secret struct{}

type Named struct{ Hidden int }
