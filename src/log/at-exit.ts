const tasks = new Set<() => void>();
let listening = false;

/** Whether `exit` listeners are running or have run. Nothing asynchronous happens any more. */
export function isExiting(): boolean {
  return (process as { _exiting?: boolean })._exiting === true;
}

/** Runs a task when the process exits. Returns the function that cancels it. */
export function atExit(task: () => void): () => void {
  if (!listening) process.once("exit", runTasks);
  listening = true;
  tasks.add(task);
  return () => tasks.delete(task);
}

function runTasks(): void {
  for (const task of tasks) task();
}
