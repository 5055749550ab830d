// Package progress lets a long operation say how far it has got.
package progress

// Func hears how far a stage has got. The total is 0 if it is not known.
type Func func(stage string, done, total uint64)

// Report calls the function, unless it is nil.
func (f Func) Report(stage string, done, total uint64) {
	if f != nil {
		f(stage, done, total)
	}
}

// AlsoCalling returns a function that calls another at each report. Either may be nil.
func (f Func) AlsoCalling(other func()) Func {
	if other == nil {
		return f
	}
	return func(stage string, done, total uint64) {
		other()
		f.Report(stage, done, total)
	}
}
