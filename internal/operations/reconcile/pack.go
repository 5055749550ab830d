package reconcile

import (
	"encoding/binary"
	"strconv"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/tuple"
)

// This file encodes the entries of an export for the scratch store. Every line of the export goes
// through it twice, and it is far faster than JSON. The bytes last only as long as one reconcile,
// so the format is free to change and the decoders trust their input.

// packChanges encodes changes as a series of texts, each after its length.
func packChanges(changes op.Changes) []byte {
	var data []byte
	add := func(text string) {
		data = binary.AppendUvarint(data, uint64(len(text)))
		data = append(data, text...)
	}
	for _, c := range changes {
		add(c.Slot)
		add(string(c.Action))
		add(c.Form)
		add(strconv.FormatBool(c.IsList))
		add(strconv.Itoa(len(c.Values)))
		for _, value := range c.Values {
			add(value)
			add(c.Conditions[value].Encode())
		}
	}
	return data
}

// unpackChanges is the inverse of packChanges.
func unpackChanges(data []byte) op.Changes {
	next := func() string {
		length, lengthSize := binary.Uvarint(data)
		end := lengthSize + int(length)
		text := string(data[lengthSize:end])
		data = data[end:]
		return text
	}
	var changes op.Changes
	for len(data) > 0 {
		var c op.Change
		c.Slot = next()
		c.Action = op.Action(next())
		c.Form = next()
		c.IsList = next() == "true"
		count, _ := strconv.Atoi(next())
		for range count {
			value := next()
			condition := next()
			c.Values = append(c.Values, value)
			if condition == "" {
				continue
			}
			if c.Conditions == nil {
				c.Conditions = map[string]tuple.Condition{}
			}
			c.Conditions[value] = tuple.DecodeCondition(condition)
		}
		changes = append(changes, c)
	}
	return changes
}

// exportedRow is one line of a table's export.
type exportedRow struct {
	// digest is that of the tuples and resources that the row gives.
	digest  uint64
	line    uint64
	payload []byte
}

func packRow(row exportedRow) []byte {
	data := binary.LittleEndian.AppendUint64(nil, row.digest)
	data = binary.AppendUvarint(data, row.line)
	return append(data, row.payload...)
}

// unpackRow is the inverse of packRow. The payload is a part of data.
func unpackRow(data []byte) exportedRow {
	const digestSize = 8
	line, lineSize := binary.Uvarint(data[digestSize:])
	return exportedRow{
		digest:  binary.LittleEndian.Uint64(data),
		line:    line,
		payload: data[digestSize+lineSize:],
	}
}
