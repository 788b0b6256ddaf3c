<?php
// A front controller: every path that names no file comes here, with REQUEST_URI as the client sent it.
session_start(['cookie_httponly' => true, 'cookie_samesite' => 'Lax', 'use_strict_mode' => true]);
$path = rawurldecode(explode('?', $_SERVER['REQUEST_URI'])[0]);

if ($path === '/name' && $_SERVER['REQUEST_METHOD'] === 'POST') {
    $_SESSION['name'] = is_string($_POST['name'] ?? null) ? $_POST['name'] : '';
    header('Location: /', true, 303);
    exit;
}
if ($path === '/') {
    $title = 'Hello, ' . (($_SESSION['name'] ?? '') ?: 'stranger');
} elseif (str_starts_with($path, '/hello/')) {
    $title = 'Hello, ' . substr($path, strlen('/hello/'));
} else {
    http_response_code(404);
    $title = 'No such page';
}
$_SESSION['views'] = ($_SESSION['views'] ?? 0) + 1;
?>
<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title><?= htmlspecialchars($title) ?></title>
<link rel="stylesheet" href="/style.css">
<link rel="icon" href="data:,">
<h1><?= htmlspecialchars($title) ?></h1>
<p>Page view <?= $_SESSION['views'] ?> of your session, over <?= htmlspecialchars($_SERVER['SERVER_PROTOCOL']) ?>.</p>
<form method="post" action="/name">
  <label>Your name <input name="name" required></label>
  <button>Remember it</button>
</form>
<p><a href="/hello/world">/hello/world</a> has no file of its own.</p>
</html>
