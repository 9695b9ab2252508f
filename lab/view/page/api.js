// Calls to `lab view`. lab/view/api.py is the other end.

const token = new URLSearchParams(location.search).get("token");
const STOPPED = "`lab view` has stopped. Start it again, and open the new address that it prints.";

// Return the answer, or throw an error whose message is for the user.
export async function call(route, request = {}) {
  const options = { method: "POST", headers: { "X-Token": token }, body: JSON.stringify(request) };
  let response, answer;
  try {
    response = await fetch(`/api/${route}`, options);
    answer = await response.json();
  } catch {
    throw new Error(STOPPED);
  }
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// Call the lab that `state` came from. If another lab has taken its name, the server refuses.
export function callLab(state, route, request = {}) {
  return call(route, { ...request, lab: state.lab });
}
