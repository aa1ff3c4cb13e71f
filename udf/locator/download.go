package locator

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/strongname/strongname/internal/dial"
)

const (
	maxRedirects   = 5
	maxHeaderBytes = 32 << 10
)

// errNoSuchFile marks answers from a working server that lacks this one file.
var errNoSuchFile = errors.New("not there")

func newWebClient(dialer dial.Dialer) *http.Client {
	return &http.Client{
		Timeout: requestTimeout,
		Transport: &http.Transport{
			// net/http lets a dial outlive its request, so it needs its own bounds.
			DialContext: func(ctx context.Context, network, addr string) (net.Conn, error) {
				ctx, cancel := context.WithTimeout(ctx, requestTimeout)
				defer cancel()
				return dialer.DialContext(ctx, network, addr)
			},
			TLSHandshakeTimeout:    requestTimeout,
			TLSClientConfig:        &tls.Config{InsecureSkipVerify: true}, //nolint:gosec // Request.Accept authenticates the content.
			DisableCompression:     true,
			MaxResponseHeaderBytes: maxHeaderBytes,
			IdleConnTimeout:        fetchTimeout,
		},
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			if len(via) > maxRedirects {
				return fmt.Errorf("more than %d redirects", maxRedirects)
			}
			next.Header.Del("Referer")
			return nil
		},
	}
}

// download asks one endpoint for each identifier, for as long as it answers.
func (f *fetch) download(ctx context.Context, base url.URL) (Result, error) {
	for _, identifier := range f.identifiers {
		location := base.JoinPath(identifier.String()).String()
		body, err := f.get(ctx, location)
		f.record("GET "+location, fmt.Sprintf("%d bytes that match", len(body)), err)
		if err == nil {
			return Result{Body: body, URL: location}, nil
		}
		if !errors.Is(err, errNoSuchFile) {
			return Result{}, err
		}
	}
	return Result{}, errNoSuchFile
}

func (f *fetch) get(ctx context.Context, location string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, location, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("User-Agent", "strongname")
	response, err := f.web.Do(request)
	if err != nil {
		return nil, simplify(err)
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
	case http.StatusNotFound, http.StatusGone, http.StatusForbidden: // object stores say 403 for a missing file
		return nil, fmt.Errorf("%w (HTTP %d)", errNoSuchFile, response.StatusCode)
	default:
		return nil, fmt.Errorf("HTTP %d", response.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, f.request.MaxBytes+1))
	tooLarge := int64(len(body)) > f.request.MaxBytes
	switch {
	case err != nil:
		return nil, simplify(err)
	case !tooLarge && f.request.Accept(body):
		return body, nil
	case len(body) == 0:
		return nil, fmt.Errorf("%w (an empty reply)", errNoSuchFile)
	case isHTML(response.Header.Get("Content-Type"), body):
		return nil, fmt.Errorf("%w (an HTML page)", errNoSuchFile)
	case tooLarge:
		return nil, fmt.Errorf("%w (more than %d bytes)", ErrMismatch, f.request.MaxBytes)
	}
	return nil, fmt.Errorf("%w (%d bytes)", ErrMismatch, len(body))
}

// isHTML recognises the page that many sites serve, with status 200, for any path.
func isHTML(contentType string, body []byte) bool {
	sniffed := http.DetectContentType(bytes.TrimPrefix(body, []byte("\ufeff")))
	contentType = strings.ToLower(contentType)
	return strings.HasPrefix(sniffed, "text/html") ||
		strings.HasPrefix(contentType, "text/html") || strings.HasPrefix(contentType, "application/xhtml+xml")
}

// simplify drops the URL that net/http repeats, and words a timeout plainly.
func simplify(err error) error {
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		return errors.New("no complete reply in time")
	}
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		return urlErr.Err
	}
	return err
}
