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
		content, err := f.get(ctx, location)
		f.record("GET "+location, fmt.Sprintf("%d bytes that match", len(content.Data)), err)
		if err == nil {
			return Result{Body: content.Data, ContentType: content.Type, URL: location}, nil
		}
		if !errors.Is(err, web.ErrNoSuchFile) {
			return Result{}, err
		}
	}
	return Result{}, web.ErrNoSuchFile
}

func (f *fetch) get(ctx context.Context, location string) (Content, error) {
	file, err := f.web.Get(ctx, location, f.request.MaxBytes)
	if err != nil {
		return Content{}, err
	}
	var content Content
	if file.TooLarge {
		err = fmt.Errorf("more than %d bytes", f.request.MaxBytes)
	} else {
		content, err = f.check(file)
	}
	switch {
	case err == nil:
		return content, nil
	case len(file.Body) == 0:
		return Content{}, fmt.Errorf("%w (an empty reply)", web.ErrNoSuchFile)
	case file.IsHTML():
		return Content{}, fmt.Errorf("%w (an HTML page)", web.ErrNoSuchFile)
	}
	return Content{}, fmt.Errorf("%w (%w)", ErrMismatch, err)
}
