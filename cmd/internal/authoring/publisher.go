package authoring

import (
	"net/http"
	"os"
	"strings"

	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/locator"
)

// Publisher serves the files that Publish and PublishNamed write, and no others.
func Publisher(root *os.Root) http.Handler {
	mux := http.NewServeMux()
	serve := func(w http.ResponseWriter, r *http.Request, dir string) {
		name := r.PathValue("name")
		file, err := root.Open(strings.TrimPrefix(dir, "/") + "/" + name)
		if err != nil {
			http.NotFound(w, r)
			return
		}
		defer file.Close()
		// Listing would give away the identifiers of encrypted files.
		info, err := file.Stat()
		if err != nil || !info.Mode().IsRegular() || strings.ContainsAny(dir[1:]+name, `\`) || strings.Contains(name, "/") || name[0] == '.' {
			http.NotFound(w, r)
			return
		}
		w.Header().Set("Content-Type", "application/octet-stream")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if strings.HasSuffix(name, policy.UpdateSuffix) {
			w.Header().Set("Cache-Control", "no-cache")
		}
		http.ServeContent(w, r, "", info.ModTime(), file)
	}
	for _, path := range []string{locator.WellKnownPath, "/.well-known/mmm-udf"} {
		mux.HandleFunc("GET "+path+"/{name}", func(w http.ResponseWriter, r *http.Request) { serve(w, r, locator.WellKnownPath) })
	}
	mux.HandleFunc("GET /.well-known/ni/{algorithm}/{name}", func(w http.ResponseWriter, r *http.Request) {
		if algorithm := r.PathValue("algorithm"); strings.ContainsAny(algorithm, "./") {
			http.NotFound(w, r)
		} else {
			serve(w, r, "/.well-known/ni/"+algorithm)
		}
	})
	return mux
}
