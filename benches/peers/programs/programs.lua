local function matrix(n)
    local m = {}
    for i = 0, n - 1 do m[i] = {}; for j = 0, n - 1 do m[i][j] = 0 end end
    return m
end

local function mandelbrot(n)
    local total = 0
    for row = 0, n - 1 do for column = 0, n - 1 do
        local a, b, x, y, i = 3 * column / n - 2, 2 * row / n - 1, 0, 0, 0
        while i < 100 and x * x + y * y <= 4 do x, y, i = x * x - y * y + a, 2 * x * y + b, i + 1 end
        total = total + i
    end end
    return total
end

local function sieve(n)
    local hit, count = require("ffi").new("bool[?]", n), 0
    for i = 2, n - 1 do
        if not hit[i] then count = count + 1; for j = i * i, n - 1, i do hit[j] = true end end
    end
    return count
end

local function product(n)
    local a, b, c, total = matrix(n), matrix(n), matrix(n), 0
    for i = 0, n - 1 do for j = 0, n - 1 do a[i][j] = i - j; b[i][j] = i + 2 * j end end
    for i = 0, n - 1 do for j = 0, n - 1 do
        local sum = 0
        for k = 0, n - 1 do sum = sum + a[i][k] * b[k][j] end
        c[i][j] = sum
    end end
    for i = 0, n - 1 do for j = 0, n - 1 do total = total + c[i][j] end end
    return total
end

local function stencil(n)
    local u, v = matrix(n), matrix(n)
    for j = 0, n - 1 do u[0][j] = 100; v[0][j] = 100 end
    for _ = 1, 100 do
        for i = 1, n - 2 do for j = 1, n - 2 do v[i][j] = 0.25 * (u[i - 1][j] + u[i + 1][j] + u[i][j - 1] + u[i][j + 1]) end end
        u, v = v, u
    end
    return u[5][n / 2]
end

local function fibonacci(n)
    if n < 2 then return n end
    return fibonacci(n - 1) + fibonacci(n - 2)
end
