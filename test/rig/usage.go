package rig

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// These read /proc, and give 0 where there is none.

const ticksPerSecond = 100

func procFields(path, after string) []float64 {
	data, _ := os.ReadFile(path)
	_, rest, _ := strings.Cut(string(data), after)
	numbers := make([]float64, 16)
	for i, field := range strings.Fields(rest) {
		if i < len(numbers) {
			numbers[i], _ = strconv.ParseFloat(field, 64)
		}
	}
	return numbers
}

// PeakMemory returns the most resident memory that a running process has had, in MiB.
func (p *Process) PeakMemory() float64 {
	return procFields(fmt.Sprintf("/proc/%d/status", p.PID()), "VmHWM:")[0] / 1024
}

// CPU returns the processor seconds that a running process has used.
func (p *Process) CPU() float64 {
	const user, system = 11, 12
	fields := procFields(fmt.Sprintf("/proc/%d/stat", p.PID()), ") ")
	return (fields[user] + fields[system]) / ticksPerSecond
}

// MachineCPU returns the processor seconds that the whole machine has used.
func MachineCPU() float64 {
	const user, nice, system, interrupts, softInterrupts = 0, 1, 2, 5, 6
	fields := procFields("/proc/stat", "cpu ")
	return (fields[user] + fields[nice] + fields[system] + fields[interrupts] + fields[softInterrupts]) / ticksPerSecond
}
