package locator

import (
	"context"
	"errors"
	"fmt"
	"net/url"

	"github.com/strongname/strongname/internal/web"
)

// download asks one endpoint for each identifier, for as long as it answers.
func (f *fetch) download(ctx context.Context, base url.URL) (Result, error) {
	for _, identifier := range f.identifiers {
		location := base.JoinPath(identifier.String() + f.request.Suffix).String()
		body, err := f.get(ctx, location)
		f.record("GET "+location, fmt.Sprintf("%d bytes that match", len(body)), err)
		if err == nil {
			return Result{Body: body, URL: location}, nil
		}
		if !errors.Is(err, web.ErrNoSuchFile) {
			return Result{}, err
		}
	}
	return Result{}, web.ErrNoSuchFile
}

func (f *fetch) get(ctx context.Context, location string) ([]byte, error) {
	file, err := f.web.Get(ctx, location, f.request.MaxBytes)
	switch {
	case err != nil:
		return nil, err
	case !file.TooLarge && f.request.Accept(file.Body):
		return file.Body, nil
	case len(file.Body) == 0:
		return nil, fmt.Errorf("%w (an empty reply)", web.ErrNoSuchFile)
	case file.IsHTML():
		return nil, fmt.Errorf("%w (an HTML page)", web.ErrNoSuchFile)
	case file.TooLarge:
		return nil, fmt.Errorf("%w (more than %d bytes)", ErrMismatch, f.request.MaxBytes)
	}
	return nil, fmt.Errorf("%w (%d bytes)", ErrMismatch, len(file.Body))
}
