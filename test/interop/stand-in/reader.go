package main

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/golang/snappy"
)

const (
	headerBytes      = 64
	frameHeaderBytes = 8

	// Places in a segment's header.
	atBegin = 4
	atEnd   = 12
	atCodec = 20
	// From here on, the library is known to accept any content.
	atFree = 24

	codecSnappy = 0
	codecGzip   = 1
)

var segmentName = regexp.MustCompile(`^segment\.(0|[1-9][0-9]*)(\.z|\.z\.ing)?$`)

type segment struct {
	number     uint32
	begin, end uint64
	compressed bool
	header     []byte
	body       []byte
	messages   [][]byte
}

// readChannel refuses all that the library is known to refuse. Where the library's answer is not
// known, it refuses too, so that a pass does not rest on a guess. It mends nothing.
func readChannel(dir string) ([]segment, error) {
	byNumber, first, err := readSegmentFiles(dir)
	if err != nil {
		return nil, err
	}
	var segments []segment
	for number := first; len(segments) < len(byNumber); number++ {
		current, found := byNumber[number]
		if !found {
			return nil, fmt.Errorf("a gap in the numbers at segment %d", number)
		}
		if len(segments) > 0 {
			previous := segments[len(segments)-1]
			if current.begin != previous.end {
				return nil, fmt.Errorf("segment %d does not begin where the one before it ends", number)
			}
			if len(current.body) == 0 && len(previous.body) == 0 {
				return nil, fmt.Errorf("empty segments in a row at %d", number)
			}
		}
		segments = append(segments, current)
	}
	if len(segments) > 0 && segments[len(segments)-1].compressed {
		return nil, errors.New("the newest segment is compressed, and cannot be written to")
	}
	return segments, nil
}

func readSegmentFiles(dir string) (byNumber map[uint32]segment, first uint32, err error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, 0, err
	}
	byNumber = map[uint32]segment{}
	for _, entry := range entries {
		name := entry.Name()
		match := segmentName.FindStringSubmatch(name)
		if match == nil && strings.HasPrefix(name, "segment") {
			return nil, 0, fmt.Errorf("%s could be taken for a segment", name)
		}
		if match == nil || match[2] == ".z.ing" {
			continue
		}
		found, err := readSegment(filepath.Join(dir, name), match[1], match[2] == ".z")
		if err != nil {
			return nil, 0, fmt.Errorf("%s: %w", name, err)
		}
		twin, hasTwin := byNumber[found.number]
		if hasTwin && (twin.begin != found.begin || !bytes.Equal(twin.body, found.body)) {
			return nil, 0, fmt.Errorf("%s differs from its plain twin", name)
		}
		if len(byNumber) == 0 || found.number < first {
			first = found.number
		}
		byNumber[found.number] = found
	}
	return byNumber, first, nil
}

func readSegment(path, number string, compressed bool) (found segment, err error) {
	file, err := os.ReadFile(path)
	if err != nil {
		return found, err
	}
	if len(file) < headerBytes {
		return found, errors.New("no whole header")
	}
	found = segment{
		number:     binary.BigEndian.Uint32(file),
		begin:      binary.BigEndian.Uint64(file[atBegin:]),
		compressed: compressed,
		header:     file[:headerBytes],
		body:       file[headerBytes:],
	}
	if strconv.FormatUint(uint64(found.number), 10) != number {
		return found, errors.New("the header has another number")
	}
	zeros := file[atEnd:atFree]
	if compressed {
		zeros = file[atCodec+1 : atFree]
		if found.body, err = decompress(file[atCodec], found.body); err != nil {
			return found, err
		}
	}
	if !bytes.Equal(zeros, make([]byte, len(zeros))) {
		return found, errors.New("header bytes that must be zero are not")
	}
	found.end = found.begin + uint64(len(found.body))
	if compressed && binary.BigEndian.Uint64(file[atEnd:]) != found.end {
		return found, errors.New("the header's end offset is not the body's")
	}
	found.messages, err = splitFrames(found.body)
	return found, err
}

func decompress(codec byte, body []byte) ([]byte, error) {
	switch codec {
	case codecSnappy:
		return io.ReadAll(snappy.NewReader(bytes.NewReader(body)))
	case codecGzip:
		reader, err := gzip.NewReader(bytes.NewReader(body))
		if err != nil {
			return nil, err
		}
		return io.ReadAll(reader)
	}
	return nil, fmt.Errorf("unknown codec %d", codec)
}

// splitFrames takes eight zero bytes for an empty message, as the library does: padding would show.
func splitFrames(body []byte) (messages [][]byte, err error) {
	for len(body) > 0 {
		if len(body) < frameHeaderBytes || int(binary.BigEndian.Uint32(body)) > len(body)-frameHeaderBytes {
			return nil, errors.New("a frame runs past the end")
		}
		end := frameHeaderBytes + int(binary.BigEndian.Uint32(body))
		payload := body[frameHeaderBytes:end]
		if crc32.ChecksumIEEE(payload) != binary.BigEndian.Uint32(body[4:]) {
			return nil, errors.New("a frame's checksum does not match")
		}
		messages = append(messages, payload)
		body = body[end:]
	}
	return messages, nil
}
