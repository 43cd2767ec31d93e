package api

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/cmd/waypost/internal/gateway/gatewaytest"
)

// operations returns the file's operations under /v1, by pattern.
func operations(t *testing.T) map[string]*openapi3.Operation {
	t.Helper()
	doc, err := openapi3.NewLoader().LoadFromData([]byte(OpenAPI))
	if err == nil {
		err = doc.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	all := map[string]*openapi3.Operation{}
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			if strings.HasPrefix(path, "/v1/") {
				all[method+" "+path] = operation
			}
		}
	}
	return all
}

func TestTheOpenAPIFileListsExactlyTheRoutes(t *testing.T) {
	described, served := slices.Sorted(maps.Keys(operations(t))), slices.Sorted(maps.Keys(routesOf(nil)))
	if !slices.Equal(described, served) {
		t.Errorf("openapi.yaml has\n%q\nand the handler has\n%q", described, served)
	}
}

func TestEveryRouteAnswersItsExampleAsTheOpenAPIFileSays(t *testing.T) {
	all := operations(t)
	network := gatewaytest.Start(t, 2, waypost.Config{Site: "west"})
	server := httptest.NewServer(Handler(network[1]))
	defer server.Close()
	const listen, watch, forget = "GET /v1/listen", "GET /v1/watch", "POST /v1/forget"
	heard, changes := sendExample(t, server, listen, all[listen]), sendExample(t, server, watch, all[watch])
	defer func() { _, _ = heard.Body.Close(), changes.Body.Close() }()
	network.Put(t, `{"keys": {"mac": "00:00:5e:00:53:21", "ip": "192.0.2.20"}}`) // for a conflict
	// Writes come first, so that reads find something. The last reads come after the
	// removals, and fail.
	for _, method := range []string{"POST", "GET", "DELETE"} {
		for _, pattern := range slices.Sorted(maps.Keys(all)) {
			if strings.HasPrefix(pattern, method) && pattern != listen && pattern != watch && pattern != forget {
				checkExample(t, server, pattern, all[pattern], http.StatusOK)
			}
		}
	}
	for _, pattern := range []string{"GET /v1/records", "GET /v1/providers", "DELETE /v1/records", "DELETE /v1/services"} {
		checkExample(t, server, pattern, all[pattern], http.StatusNotFound)
	}
	checkExample(t, server, forget, all[forget], http.StatusBadRequest) // the example's member is unknown
	checkValue(t, listen, json.NewDecoder(heard.Body), schemaOf(t, all[listen], heard))
	checkValue(t, watch, json.NewDecoder(changes.Body), schemaOf(t, all[watch], changes))
}

func sendExample(t *testing.T, server *httptest.Server, pattern string, operation *openapi3.Operation) *http.Response {
	t.Helper()
	method, path, _ := strings.Cut(pattern, " ")
	query := url.Values{}
	for _, parameter := range operation.Parameters {
		if example := parameter.Value.Schema.Value.Example; example != nil {
			query.Set(parameter.Value.Name, fmt.Sprint(example))
		}
	}
	var body []byte
	if operation.RequestBody != nil {
		for _, content := range operation.RequestBody.Value.Content {
			body, _ = json.Marshal(content.Example)
		}
	}
	request, _ := http.NewRequestWithContext(t.Context(), method, server.URL+path+"?"+query.Encode(), bytes.NewReader(body))
	response, err := server.Client().Do(request)
	if err != nil {
		t.Fatal(err)
	}
	return response
}

func checkExample(t *testing.T, server *httptest.Server, pattern string, operation *openapi3.Operation, status int) {
	t.Helper()
	response := sendExample(t, server, pattern, operation)
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != status {
		t.Errorf("%s: got %s, want %d", pattern, response.Status, status)
	}
	values, schema := json.NewDecoder(response.Body), schemaOf(t, operation, response)
	for more := true; more; more = values.More() {
		checkValue(t, pattern, values, schema)
	}
}

func schemaOf(t *testing.T, operation *openapi3.Operation, response *http.Response) *openapi3.Schema {
	t.Helper()
	described := operation.Responses.Status(response.StatusCode)
	if described == nil {
		described = operation.Responses.Default()
	}
	content := described.Value.Content[response.Header.Get("Content-Type")]
	if content == nil {
		t.Fatalf("%s: %s with %s is not described", operation.OperationID, response.Status, response.Header.Get("Content-Type"))
	}
	closeSchema(content.Schema)
	return content.Schema.Value
}

// closeSchema makes a field that the file leaves out an error. The file itself
// stays open, so that clients made from it accept later releases.
func closeSchema(ref *openapi3.SchemaRef) {
	if ref == nil {
		return
	}
	if len(ref.Value.Properties) > 0 {
		ref.Value.WithoutAdditionalProperties()
	}
	for _, inner := range slices.Concat(slices.Collect(maps.Values(ref.Value.Properties)), ref.Value.OneOf, openapi3.SchemaRefs{ref.Value.Items}) {
		closeSchema(inner)
	}
}

func checkValue(t *testing.T, pattern string, values *json.Decoder, schema *openapi3.Schema) {
	t.Helper()
	var value map[string]any
	if err := values.Decode(&value); err != nil {
		t.Fatalf("%s: %v", pattern, err)
	}
	if err := schema.VisitJSON(value); err != nil {
		t.Errorf("%s does not fit openapi.yaml: %v", pattern, err)
	}
}
