// The OpenAPI document needs the token like any other route, so it is fetched here.
const unlock = document.getElementById("unlock");

async function show(token) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const reply = await fetch("openapi.json", { headers });
  unlock.hidden = reply.ok;
  if (!reply.ok) return;
  const page = SwaggerUIBundle({
    spec: await reply.json(),
    dom_id: "#routes",
    tryItOutEnabled: true,
    validatorUrl: null,
    onComplete: () => token && page.preauthorizeApiKey("HTTPBearer", token),
  });
}

unlock.addEventListener("submit", (event) => {
  event.preventDefault();
  show(unlock.elements.token.value);
});
show();
