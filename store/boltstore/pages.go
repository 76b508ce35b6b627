package boltstore

import (
	"encoding/binary"
	"io"
	"math"

	bolt "go.etcd.io/bbolt"
)

// bbolt trusts its file. A damaged link or length makes it panic, allocate
// without end, or write over live data, and its own Tx.Check reads pages in the
// same way. So the links and lengths are checked here before it follows any.
//
// These are the layouts of its file format 2, in the machine's byte order.
const (
	headerSize     = 16 // of a page: id 8, kind 2, count 2, further pages 4
	elementSize    = 16 // in a branch: offset 4, key size 4, page 8; in a leaf: flags 4, offset 4, key size 4, value size 4
	bucketSize     = 16 // root page 8, sequence 8; a root of 0 means that a leaf follows
	freelistOffset = 48 // of the free list's page number, in a meta page
	metaPages      = 2

	branchPage, leafPage, freelistPage = 0x01, 0x02, 0x10
	holdsBucket                        = 0x01
)

var errPages = corrupt("its pages are inconsistent")

func u16(b []byte) uint64 { return uint64(binary.NativeEndian.Uint16(b)) }
func u32(b []byte) uint64 { return uint64(binary.NativeEndian.Uint32(b)) }
func u64(b []byte) uint64 { return binary.NativeEndian.Uint64(b) }

// pages reads the pages of one transaction, each at most once.
type pages struct {
	file     io.ReaderAt
	size     uint64 // of one page
	used     []bool
	root     uint64
	metaPage uint64
}

// newPages relies on the meta page, which bbolt has checked against its checksum.
func newPages(tx *bolt.Tx, file io.ReaderAt, fileSize int64) (*pages, error) {
	size := int64(tx.DB().Info().PageSize)
	switch {
	case size < 2*freelistOffset || tx.Size() < metaPages*size:
		return nil, errPages
	case fileSize < tx.Size():
		return nil, corrupt("it is cut short, at %d bytes of %d", fileSize, tx.Size())
	}
	return &pages{
		file: file, size: uint64(size), used: make([]bool, tx.Size()/size),
		root: uint64(tx.Cursor().Bucket().Root()), metaPage: uint64(tx.ID() & 1),
	}, nil
}

func (p *pages) claim(id uint64) bool {
	if id < metaPages || id >= uint64(len(p.used)) || p.used[id] {
		return false
	}
	p.used[id] = true
	return true
}

func (p *pages) read(first, count uint64) ([]byte, error) {
	data := make([]byte, count*p.size)
	_, err := p.file.ReadAt(data, int64(first*p.size)) //nolint:gosec // within the file
	return data, err
}

// take claims and returns a page, with the further pages that it runs over.
func (p *pages) take(id uint64) ([]byte, error) {
	if !p.claim(id) {
		return nil, errPages
	}
	page, err := p.read(id, 1)
	if err != nil {
		return nil, err
	}
	further := u32(page[12:])
	for i := range further {
		if !p.claim(id + 1 + i) {
			return nil, errPages
		}
	}
	switch {
	case u64(page) != id:
		return nil, errPages
	case further > 0:
		return p.read(id, 1+further)
	}
	return page, nil
}

func (p *pages) checkTree(id uint64) error {
	page, err := p.take(id)
	if err != nil {
		return err
	}
	return p.checkNode(page, false)
}

func (p *pages) checkNode(page []byte, inline bool) error {
	kind, count := u16(page[8:]), u16(page[10:])
	isBranch := kind == branchPage && count > 0 && !inline
	if !isBranch && kind != leafPage || headerSize+count*elementSize > uint64(len(page)) {
		return errPages
	}
	for i := range count {
		var err error
		if element := page[headerSize+i*elementSize:]; isBranch {
			err = p.checkLink(element)
		} else {
			err = p.checkRow(element, inline)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *pages) checkLink(element []byte) error {
	if offset, keySize := u32(element), u32(element[4:]); keySize == 0 || offset+keySize > uint64(len(element)) {
		return errPages
	}
	return p.checkTree(u64(element[8:]))
}

func (p *pages) checkRow(element []byte, inline bool) error {
	flags, keySize := u32(element), u32(element[8:])
	start, size := u32(element[4:])+keySize, u32(element[12:])
	switch {
	case keySize == 0 || start+size > uint64(len(element)):
		return errPages
	case flags == 0:
		return nil
	case flags != holdsBucket || inline || size < bucketSize:
		return errPages
	}
	bucket := element[start : start+size]
	if root := u64(bucket); root != 0 {
		return p.checkTree(root)
	}
	if size < bucketSize+headerSize {
		return errPages
	}
	return p.checkNode(bucket[bucketSize:], true)
}

// checkFreelist comes after checkTree, and shows that no free page is in use.
func (p *pages) checkFreelist() error {
	meta, err := p.read(p.metaPage, 1)
	if err != nil {
		return err
	}
	page, err := p.take(u64(meta[freelistOffset:]))
	if err != nil {
		return err
	}
	count, ids := u16(page[10:]), page[headerSize:]
	if count == math.MaxUint16 { // the real count comes first
		count, ids = u64(ids), ids[8:]
	}
	if u16(page[8:]) != freelistPage || count > uint64(len(ids)/8) {
		return errPages
	}
	for i := range count {
		if !p.claim(u64(ids[8*i:])) {
			return errPages
		}
	}
	return nil
}
