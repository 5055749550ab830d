package snapshot

import (
	"bufio"
	"bytes"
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

// ErrDamaged means that the bytes could be read, but are not a complete snapshot.
var ErrDamaged = errors.New("it is damaged or cut short")

// Reader reads a snapshot, once. Nothing of it can be trusted until Each has returned nil.
type Reader struct {
	Header
	input *input
	// pairs is the input after its first line, decompressed.
	pairs *bufio.Reader
	sum   hash.Hash
	// buffer is reused to encode each pair for the sum.
	buffer []byte
}

// input remembers a failure to read. To the layers above it that looks like
// damage, but a snapshot must not be given up because NATS was away for a moment.
type input struct {
	reader  io.Reader
	readErr error
}

func (in *input) Read(p []byte) (int, error) {
	n, err := in.reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		in.readErr = err
	}
	return n, err
}

// readErrOr returns the failure to read if there was one, and otherwise the damage that was seen.
func (in *input) readErrOr(damage error) error {
	if in.readErr != nil {
		return in.readErr
	}
	return damage
}

// NewReader reads a snapshot as far as its header.
func NewReader(from io.Reader) (*Reader, error) {
	in := &input{reader: from}
	compressed := bufio.NewReader(in)
	line, _ := compressed.ReadSlice('\n')
	var format int
	_, err := fmt.Sscanf(string(line), firstLine, &format)
	if err != nil || format < oldestVersion {
		return nil, in.readErrOr(fmt.Errorf("%w, or relsync did not write it", ErrDamaged))
	}
	if format > version {
		return nil, fmt.Errorf("it has format %d and this relsync reads %d: %w", format, version, names.ErrNewerFormat)
	}

	r := &Reader{input: in, pairs: bufio.NewReader(s2.NewReader(compressed)), sum: sha256.New()}
	key, value, err := r.nextPair()
	if err != nil {
		return nil, err
	}
	if key != headerKey {
		return nil, ErrDamaged
	}
	if err := json.Unmarshal(value, &r.Header); err != nil {
		return nil, ErrDamaged
	}
	return r, nil
}

// nextPair reads a pair, and adds it to the sum unless it is the checksum itself.
func (r *Reader) nextPair() (key string, value []byte, err error) {
	key, value, err = record.ReadPair(r.pairs)
	if err != nil {
		return "", nil, r.input.readErrOr(ErrDamaged)
	}
	if key != checksumKey {
		r.buffer = record.AppendPair(r.buffer[:0], key, value)
		r.sum.Write(r.buffer)
	}
	return key, value, nil
}

// Each passes on the keys of the state and their values, which the caller may keep.
// At the end it verifies the checksum.
func (r *Reader) Each(each func(key string, value []byte) error) error {
	for {
		key, value, err := r.nextPair()
		if err != nil {
			return err
		}
		if key == checksumKey {
			return r.verify(value)
		}
		if err := each(key, value); err != nil {
			return err
		}
	}
}

// verify checks that the checksum is right, and that nothing follows it.
func (r *Reader) verify(checksum []byte) error {
	_, err := r.pairs.ReadByte()
	atEnd := errors.Is(err, io.EOF)
	if !atEnd || !bytes.Equal(checksum, r.sum.Sum(nil)) {
		return r.input.readErrOr(ErrDamaged)
	}
	return nil
}

// Check reads the rest of the snapshot, only to verify it.
func (r *Reader) Check() error {
	return r.Each(func(string, []byte) error { return nil })
}

// Check reads a snapshot from its start, only to verify it.
func Check(from io.Reader) error {
	r, err := NewReader(from)
	if err != nil {
		return err
	}
	return r.Check()
}
