package ni

import "fmt"

// suiteIDMask leaves out two reserved bits, which readers must ignore.
const suiteIDMask = 0x3f

// ParseBinary reads the binary form: a suite ID, then the digest.
func ParseBinary(data []byte) (Name, error) {
	if len(data) == 0 {
		return Name{}, fmt.Errorf("%w: it is empty", ErrSyntax)
	}
	algorithm, err := algorithmWithID(int(data[0] & suiteIDMask))
	if err != nil {
		return Name{}, err
	}
	return fromDigest(algorithm, data[1:])
}

// Binary returns the binary form. BLAKE2 and KangarooTwelve have none.
func (n Name) Binary() ([]byte, error) {
	id, err := n.algorithm.suiteID()
	if err != nil {
		return nil, err
	}
	return append([]byte{id}, n.digest...), nil
}
