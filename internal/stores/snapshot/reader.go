package snapshot

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/klauspost/compress/s2"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
)

// Reader reads a snapshot. Nothing of it can be trusted until Each has returned nil.
type Reader struct {
	Header
	source *source
	in     *bufio.Reader
	sum    hash.Hash
	buffer []byte
}

// source tells a failure to read from bytes that make no sense.
type source struct {
	io.Reader
	err error
}

func (s *source) Read(p []byte) (int, error) {
	n, err := s.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		s.err = err
	}
	return n, err
}

// NewReader reads the header.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{source: &source{Reader: in}, sum: sha256.New()}
	raw := bufio.NewReader(r.source)
	line, _ := raw.ReadSlice('\n')
	var format int
	if _, err := fmt.Sscanf(string(line), firstLine, &format); err != nil || format < version {
		return nil, cmp.Or(r.source.err, fmt.Errorf("%w, or relsync did not write it", ErrDamaged))
	} else if format > version {
		return nil, fmt.Errorf("it has format %d and this relsync reads %d: %w", format, version, names.ErrNewerFormat)
	}
	r.in = bufio.NewReader(s2.NewReader(raw))
	key, value, err := r.next()
	if err == nil && (key != headerKey || json.Unmarshal(value, &r.Header) != nil) {
		err = ErrDamaged
	}
	return r, err
}

func (r *Reader) next() (key string, value []byte, err error) {
	if key, value, err = record.ReadPair(r.in); err != nil {
		return "", nil, cmp.Or(r.source.err, ErrDamaged)
	}
	if key != "" {
		r.buffer = record.AppendPair(r.buffer[:0], key, value)
		r.sum.Write(r.buffer)
	}
	return key, value, nil
}

// Each passes on the keys and their values, which the caller may keep, and then checks the sum.
func (r *Reader) Each(each func(key string, value []byte) error) error {
	for {
		key, value, err := r.next()
		switch {
		case err != nil:
			return err
		case key != "":
			if err := each(key, value); err != nil {
				return err
			}
			continue
		}
		if _, err := r.in.ReadByte(); !errors.Is(err, io.EOF) || !bytes.Equal(value, r.sum.Sum(nil)) {
			return cmp.Or(r.source.err, ErrDamaged)
		}
		return nil
	}
}

// Check reads the rest, only to check it.
func (r *Reader) Check() error { return r.Each(func(string, []byte) error { return nil }) }

// Check reads a whole snapshot, only to check it.
func Check(in io.Reader) error {
	r, err := NewReader(in)
	if err != nil {
		return err
	}
	return r.Check()
}
