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

	"github.com/golang/snappy"
)

// appendMessages goes on where the channel ends. Like the library, it knows nothing of our state files,
// and so leaves them behind the data.
func appendMessages(dir string, messages [][]byte, rotateThreshold uint64) error {
	segments, err := readChannel(dir)
	if err != nil {
		return err
	}
	var active segment
	var pending []byte
	if len(segments) > 0 {
		active = segments[len(segments)-1]
	} else {
		pending = plainHeader(active)
	}
	for _, message := range messages {
		if active.end-active.begin >= rotateThreshold {
			if err := appendTo(dir, active, pending); err != nil {
				return err
			}
			active = segment{number: active.number + 1, begin: active.end, end: active.end}
			pending = plainHeader(active)
		}
		pending = binary.BigEndian.AppendUint32(pending, uint32(len(message)))
		pending = binary.BigEndian.AppendUint32(pending, crc32.ChecksumIEEE(message))
		pending = append(pending, message...)
		active.end += frameHeaderBytes + uint64(len(message))
	}
	return appendTo(dir, active, pending)
}

func plainHeader(of segment) []byte {
	header := make([]byte, headerBytes)
	binary.BigEndian.PutUint32(header, of.number)
	binary.BigEndian.PutUint64(header[atBegin:], of.begin)
	return header
}

func appendTo(dir string, target segment, data []byte) error {
	path := filepath.Join(dir, fmt.Sprintf("segment.%d", target.number))
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Close())
}

// compressSegment writes the body as one stream with no labels, and copies the rest of the header.
func compressSegment(dir, number, codec string) error {
	path := filepath.Join(dir, "segment."+number)
	plain, err := readSegment(path, number, false)
	if err != nil {
		return err
	}
	header := bytes.Clone(plain.header)
	binary.BigEndian.PutUint64(header[atEnd:], plain.end)

	var body bytes.Buffer
	var encoder io.WriteCloser
	switch codec {
	case "snappy":
		header[atCodec], encoder = codecSnappy, snappy.NewBufferedWriter(&body)
	case "gzip":
		header[atCodec], encoder = codecGzip, gzip.NewWriter(&body)
	default:
		return fmt.Errorf("unknown codec %s", codec)
	}
	_, err = encoder.Write(plain.body)
	if err := errors.Join(err, encoder.Close()); err != nil {
		return err
	}
	if err := os.WriteFile(path+".z", append(header, body.Bytes()...), 0o644); err != nil {
		return err
	}
	return os.Remove(path)
}
