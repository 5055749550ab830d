package scratch

// Join passes on, in order, each key of a range that any of the spaces has. With it comes its value
// in each space, or nil where it was never set. The values are valid until each returns.
func Join(spaces []*Space, keys Range, each func(key string, values [][]byte) error) (err error) {
	inputs := make([]joinInput, len(spaces))
	for i, space := range spaces {
		cursor := space.Scan(keys)
		defer func() {
			if closeErr := cursor.Close(); closeErr != nil {
				err = closeErr
			}
		}()
		inputs[i] = joinInput{cursor: cursor, hasKey: cursor.Next()}
	}

	values := make([][]byte, len(spaces))
	for {
		// A cursor that has failed looks as if it had ended, so its keys would pass for unset.
		for _, input := range inputs {
			if input.cursor.err != nil {
				return input.cursor.err
			}
		}
		key, found := smallestKey(inputs)
		if !found {
			return nil
		}
		for i, input := range inputs {
			values[i] = nil
			if input.hasKey && input.cursor.Key == key {
				values[i] = input.cursor.Value
			}
		}
		if err := each(key, values); err != nil {
			return err
		}
		for i := range inputs {
			if values[i] != nil {
				inputs[i].hasKey = inputs[i].cursor.Next()
			}
		}
	}
}

// joinInput is one space's cursor, at the first key that Join has not passed on yet.
type joinInput struct {
	cursor *Cursor
	// hasKey is false once the cursor has ended.
	hasKey bool
}

func smallestKey(inputs []joinInput) (key string, found bool) {
	for _, input := range inputs {
		if input.hasKey && (!found || input.cursor.Key < key) {
			key = input.cursor.Key
			found = true
		}
	}
	return key, found
}
