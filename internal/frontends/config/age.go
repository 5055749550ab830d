package config

import (
	"errors"
	"strings"
	"time"
)

// Age is a flag's duration, which may also be given in days.
type Age time.Duration

// Type implements pflag.Value.
func (d *Age) Type() string { return "age" }

func (d *Age) String() string {
	if *d == 0 {
		return ""
	}
	return time.Duration(*d).String()
}

// Set implements pflag.Value.
func (d *Age) Set(value string) error {
	unit := Age(1)
	if days, found := strings.CutSuffix(value, "d"); found {
		value, unit = days+"h", 24
	}
	parsed, err := time.ParseDuration(value)
	if *d = Age(parsed) * unit; err != nil || parsed < 0 || *d/unit != Age(parsed) {
		return errors.New("expected an age such as 90s, 12h or 7d")
	}
	return nil
}
