function [x, k] = heavy_ball(A, b, opts)
  % Polyak's heavy ball on the normal equations, with the momentum opts.beta.
  x = opts.x0;
  previous = x;
  rate = 1 / normest(A)^2;
  for k = 1:opts.maxiter
    r = b - A * x;
    if norm(r) <= opts.rtol * norm(b), break, end
    [x, previous] = deal(x + rate * (A' * r) + opts.beta * (x - previous), x);
  end
end
