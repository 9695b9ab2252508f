// This module sends requests to `lab view`. lab/view/api.py answers them.

const token = new URLSearchParams(location.search).get("token");
const SERVER_STOPPED = "`lab view` has stopped. Start it again, and open the new address that it prints.";

// Send a request, and return the answer. If it fails, throw an error with a message for the user.
export async function call(endpoint, request = {}) {
  const options = { method: "POST", headers: { "X-Token": token }, body: JSON.stringify(request) };
  let response, answer;
  try {
    response = await fetch(`/api/${endpoint}`, options);
    answer = await response.json();
  } catch {
    throw new Error(SERVER_STOPPED);
  }
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// Send a request to the lab that `state` came from. The server refuses it if another lab has taken
// that name since.
export function callLab(state, endpoint, request = {}) {
  return call(endpoint, { ...request, lab: state.lab });
}
