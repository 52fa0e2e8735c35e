package packed

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/cmd/slf/internal/workbook"
)

// MaxStreamedZip is the largest zip that is read from a pipe or out of another file.
const MaxStreamedZip = 16 << 30

// unzipStream goes through a temporary file, since a zip's directory is at its end.
func (u *unpacker) unzipStream(in io.Reader, layers int) error {
	file, err := os.CreateTemp("", "slf-import")
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // nothing in it is needed any more
	if err := os.Remove(file.Name()); err != nil {
		return err
	}
	size, err := io.Copy(file, io.LimitReader(in, MaxStreamedZip+1))
	if err != nil {
		return err
	} else if size > MaxStreamedZip {
		return fmt.Errorf("a zip of more than %d GiB must be a file of its own", MaxStreamedZip>>30)
	}
	return u.unzip(io.NewSectionReader(file, 0, size), layers)
}

func (u *unpacker) unzip(file *io.SectionReader, layers int) error {
	archive, err := zip.NewReader(file, file.Size())
	if err != nil {
		return damaged("zip", err)
	}
	has := func(name string) bool {
		return slices.ContainsFunc(archive.File, func(f *zip.File) bool { return strings.EqualFold(f.Name, name) })
	}
	switch {
	case has("xl/workbook.xml"):
		sheet := u.choice.Sheet
		u.choice.Sheet = ""
		if err := u.checkChoiceUsed(); err != nil {
			return err
		}
		return workbook.ToCSV(u.out, file, sheet, func(note string) { u.notes = append(u.notes, note) })
	case has("[Content_Types].xml"), has("mimetype") && has("content.xml"), has("Index/Document.iwa"):
		return errors.New("this is an office document of another kind than .xlsx; save it as .xlsx or as CSV")
	}
	member, err := chooseMember(archive.File, u.choice.Member)
	if err != nil {
		return err
	}
	u.choice.Member = ""
	const encrypted = 1 // a bit of the flags
	if member.Flags&encrypted != 0 {
		return fmt.Errorf("%q in the zip has a password; unpack it first", member.Name)
	}
	text, err := member.Open()
	if err != nil {
		return fmt.Errorf("cannot read %q in the zip; unpack it first: %w", member.Name, err)
	}
	defer func() { _ = text.Close() }() // it was only read
	return u.expand("zip", text, layers)
}

func chooseMember(members []*zip.File, name string) (*zip.File, error) {
	files := where(members, func(f *zip.File) bool {
		// macOS adds a hidden twin of each file.
		return !f.FileInfo().IsDir() && !strings.HasPrefix(path.Base(f.Name), ".")
	})
	if len(files) == 0 {
		return nil, errors.New("the zip is empty")
	}
	chosen := files
	if name != "" {
		chosen = where(files, func(f *zip.File) bool { return f.Name == name })
		if len(chosen) == 0 {
			chosen = where(files, func(f *zip.File) bool { return path.Base(f.Name) == name })
		}
	} else if len(files) > 1 {
		chosen = where(files, func(f *zip.File) bool { return !isCompanion(f.Name) })
	}
	if len(chosen) == 1 {
		return chosen[0], nil
	}
	const maxListed = 20
	var names []string
	for _, f := range files[:min(len(files), maxListed)] {
		names = append(names, f.Name)
	}
	return nil, fmt.Errorf("the zip holds %d files, among them %.100q; choose one with --member", len(files), names)
}

func where(files []*zip.File, keep func(*zip.File) bool) []*zip.File {
	return slices.DeleteFunc(slices.Clone(files), func(f *zip.File) bool { return !keep(f) })
}

// isCompanion reports whether a file is of the kinds that come with a table: a covering note, or a checksum.
func isCompanion(name string) bool {
	name = strings.ToLower(path.Base(name))
	kinds := []string{".md", ".pdf", ".doc", ".docx", ".md5", ".sha1", ".sha256", ".sig", ".asc"}
	return strings.HasPrefix(name, "readme") || slices.Contains(kinds, path.Ext(name))
}
