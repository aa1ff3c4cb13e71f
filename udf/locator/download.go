package locator

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/strongname/strongname/internal/dial"
	"github.com/strongname/strongname/internal/web"
)

// try returns web.ErrNoSuchFile only if the content is surely not at the endpoint.
func (f *fetch) try(ctx context.Context, at endpoint) (Result, error) {
	base, err := at.locate(ctx)
	if err != nil {
		return Result{}, err
	}
	result, err := f.download(ctx, base)
	switch {
	case err == nil:
		return result, nil
	case at.guessed && errors.Is(err, dial.ErrNoAddress):
		return Result{}, web.ErrNoSuchFile
	}
	return Result{}, fmt.Errorf("%s: %w", base.Hostname(), err)
}

// download asks one endpoint for each identifier, for as long as it answers.
func (f *fetch) download(ctx context.Context, base url.URL) (Result, error) {
	failure := web.ErrNoSuchFile
	for _, identifier := range f.identifiers {
		location := base.JoinPath(identifier.String() + f.request.Suffix).String()
		content, err := f.get(ctx, location)
		f.record("GET "+location, fmt.Sprintf("%d bytes that match", len(content.Data)), err)
		switch {
		case err == nil:
			return Result{Body: content.Data, ContentType: content.Type, URL: location}, nil
		case web.IsForbidden(err):
			failure = err
		case !errors.Is(err, web.ErrNoSuchFile):
			return Result{}, err
		}
	}
	return Result{}, failure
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
	case file.RetryAfter > 0:
		return Content{}, web.StatusError{Code: http.StatusOK, RetryAfter: file.RetryAfter}
	case len(file.Body) == 0:
		return Content{}, fmt.Errorf("%w (an empty reply)", web.ErrNoSuchFile)
	case file.IsHTML():
		return Content{}, fmt.Errorf("%w (an HTML page)", web.ErrNoSuchFile)
	}
	return Content{}, fmt.Errorf("%w (%w)", ErrMismatch, err)
}
