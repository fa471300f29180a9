// This program is a stand-in for the Go library github.com/risingwavelabs/filechannel. It is NOT that
// library and shares no code with it: it was written from a description of the on-disk format.
//
// What it can prove is that our files agree with a second implementation, in another language and with
// other codecs (Go's hash/crc32 and compress/gzip, and github.com/golang/snappy). Its only tie to the
// real library is the golden channels, which that library wrote: the tests first check that the stand-in
// reads them, and writes the same bytes. A rule of the library that we do not know of is not checked.
//
//	stand-in read DIR                    prints "OFFSET HEX" for each message
//	stand-in write DIR ROTATE_THRESHOLD  appends the messages on stdin, one a line, in hex
//	stand-in compress DIR CODEC N...     compresses sealed segments with snappy or gzip
package main

import (
	"bufio"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(words []string) error {
	switch {
	case len(words) == 2 && words[0] == "read":
		return printMessages(words[1])
	case len(words) == 3 && words[0] == "write":
		threshold, err := strconv.ParseUint(words[2], 10, 64)
		if err != nil {
			return err
		}
		messages, err := parseMessages(os.Stdin)
		if err != nil {
			return err
		}
		return appendMessages(words[1], messages, threshold)
	case len(words) >= 4 && words[0] == "compress":
		for _, number := range words[3:] {
			if err := compressSegment(words[1], number, words[2]); err != nil {
				return err
			}
		}
		return nil
	}
	return errors.New("usage: read DIR | write DIR ROTATE_THRESHOLD | compress DIR CODEC N...")
}

func printMessages(dir string) error {
	segments, err := readChannel(dir)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(os.Stdout)
	for _, segment := range segments {
		offset := segment.begin
		for _, message := range segment.messages {
			fmt.Fprintf(out, "%d %x\n", offset, message)
			offset += frameHeaderBytes + uint64(len(message))
		}
	}
	return out.Flush()
}

func parseMessages(input io.Reader) ([][]byte, error) {
	text, err := io.ReadAll(input)
	if err != nil {
		return nil, err
	}
	lines := strings.Split(string(text), "\n")
	messages := make([][]byte, len(lines)-1)
	for index := range messages {
		if messages[index], err = hex.DecodeString(lines[index]); err != nil {
			return nil, err
		}
	}
	return messages, nil
}
