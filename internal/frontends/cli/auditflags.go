package cli

import (
	"errors"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/relsync/relsync/internal/operations/audit"
)

// auditFlags are a worker's settings for the audit. The zero value has the defaults.
type auditFlags struct {
	interval audit.Interval
	repair   bool
}

func (f *auditFlags) addTo(flags *pflag.FlagSet) {
	flags.Var((*intervalValue)(&f.interval), "verify-every",
		"audit SpiceDB this often, or never with off (default 1m, and more in a large deployment)")
	flags.BoolVar(&f.repair, "verify-repair", false, "mend the drift that an audit finds")
}

// intervalValue reads --verify-every, where 0 means off.
type intervalValue audit.Interval

func (v *intervalValue) Type() string { return "duration" }

func (v *intervalValue) String() string {
	switch interval := audit.Interval(*v); {
	case interval == audit.BySize:
		return ""
	case interval.IsOff():
		return "off"
	}
	return time.Duration(*v).String()
}

func (v *intervalValue) Set(value string) error {
	interval, err := time.ParseDuration(value)
	switch {
	case strings.EqualFold(value, "off"), err == nil && interval <= 0:
		*v = intervalValue(audit.Off)
	case err != nil:
		return errors.New("it takes a duration such as 10m, or off")
	default:
		*v = intervalValue(interval)
	}
	return nil
}
