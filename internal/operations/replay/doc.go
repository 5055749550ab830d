// Package replay has the operations that make SpiceDB agree with the log, or show where it does not.
// Each is a few calls to the stages of package wholestate:
//
//	Verify    load, compare
//	Until     load, transform to an earlier sequence, compare the two states
//	Rebuild   load, transform, compare, write; for a worker, which holds the cursor already
//	Prepare   load, transform, compare; and then Plan.Write, once an operator has seen the plan
package replay
