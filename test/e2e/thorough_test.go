//go:build faults

package e2e

// scale multiplies the rounds of the random tests.
const scale = 2
