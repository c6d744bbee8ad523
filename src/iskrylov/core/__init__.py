"""What every run is made of: a problem, a method, and the loop that resumes the method and adds up its cost."""
